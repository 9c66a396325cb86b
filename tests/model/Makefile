# Builds bin/NAME from each NAME_cases.cc. Run it in a folder where `parklot` is the checkout:
#   make -f parklot/tests/model/Makefile
# All paths are relative, so a copy of a built folder rebuilds only what is then changed in it.

# The shipped sources under test. process.cc stands in for platform/.
LIBRARY := parking/parking_lot \
  $(patsubst parklot/%.cc,%,$(wildcard $(addsuffix /*.cc, \
    $(addprefix parklot/parking/internal/,diagnostics/hooks fence lot readers waiting) \
    $(addprefix parklot/primitives/internal/,fairness mutex)))) \
  $(addprefix primitives/,condvar condvar_any fair_mutex mutex once) \
  $(addprefix primitives/internal/ring/,parts sleepers)

MODEL := tests/model
GLUE := $(addprefix $(MODEL)/,heap machine main process)
CASES := $(patsubst parklot/$(MODEL)/%_cases.cc,%,$(wildcard parklot/$(MODEL)/*_cases.cc))
PRECOMPILED ?= precompiled

# NDEBUG, because the debug checks add loads that could hide a stale read. Fortified longjmp
# refuses to switch between Relacy's fibers.
FLAGS := -std=c++20 -O1 -I. -DNDEBUG -U_FORTIFY_SOURCE -Wall -Wextra \
  $(shell sed -n "s/^-.*/'&'/p" parklot/$(MODEL)/lint_flags.txt)

all: $(CASES:%=bin/%)

bin/%: obj/$(MODEL)/%_cases.o $(LIBRARY:%=obj/%.o) $(GLUE:%=obj/%.o)
	@mkdir -p $(@D)
	$(CXX) $^ -o $@

bin/fork bin/row bin/slot bin/snapshot: \
  $(addprefix obj/primitives/internal/snapshot/,held_word.o pair_state.o)
bin/async bin/async_lock bin/fork bin/known_bit bin/priority bin/row bin/rw_lock bin/slot: \
  obj/parking/hardware_elision.o \
  $(addprefix obj/primitives/internal/rw/,draining.o gate.o reading.o)
bin/rw_group: obj/parking/hardware_elision.o
bin/signal: obj/primitives/event.o obj/primitives/latch.o obj/primitives/semaphore.o
bin/async bin/async_lock: obj/parking/internal/async/budget.o obj/parking/internal/async/loop.o \
  obj/primitives/internal/async/lock_steps.o
bin/async bin/select bin/stop: obj/primitives/event.o obj/primitives/semaphore.o
bin/fork: obj/primitives/semaphore.o
bin/deferred_wake: $(addprefix obj/primitives/,atomic_wait.o event.o latch.o semaphore.o)
bin/atomic_wait: obj/primitives/atomic_wait.o
bin/select: obj/primitives/internal/select/selection.o
bin/stop: obj/primitives/latch.o
bin/together: obj/primitives/internal/guard/lock_all.o

obj/$(MODEL)/machine.o: parklot/$(MODEL)/machine.cc
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) -O3 -MMD -c $< -o $@

obj/%.o: parklot/%.cc | $(PRECOMPILED)/standard_headers.h.gch
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) -include $(PRECOMPILED)/standard_headers.h -MMD -c $< -o $@

$(PRECOMPILED)/standard_headers.h.gch:
	@mkdir -p $(@D)
	cp parklot/$(MODEL)/standard_headers.h $(@D)
	$(CXX) $(FLAGS) -x c++-header $(@D)/standard_headers.h -o $@

.PHONY: all
.SECONDARY:
-include $(shell find . -path './obj/*.d')
