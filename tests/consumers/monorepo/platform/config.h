// Has the path of one of parklot's headers, and neither may be taken for the other.
#ifndef MONOREPO_PLATFORM_CONFIG_H_
#define MONOREPO_PLATFORM_CONFIG_H_

#define MONOREPO_API __attribute__((visibility("default")))

#endif  // MONOREPO_PLATFORM_CONFIG_H_
