// Qt's macros, such as slots, signals, emit, foreach and forever.
#ifndef PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_QT_H_
#define PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_QT_H_

#include <QtCore/QObject>

#if !defined(slots) || !defined(forever)
#error "Qt has not defined its keywords"
#endif

#endif  // PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_QT_H_
