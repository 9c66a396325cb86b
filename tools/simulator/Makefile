# Builds ./simulate. Run it in a folder where `parklot` is the checkout:
#   make -f parklot/tools/simulator/Makefile

# The shipped sources, without the opt-in libraries. os.cc stands in for platform/.
LIBRARY := $(wildcard $(addprefix parklot/,parking/*.cc parking/internal/*.cc \
  parking/internal/waiting/*.cc primitives/*.cc \
  primitives/internal/*.cc primitives/internal/mutex/*.cc primitives/internal/ring/*.cc \
  primitives/internal/rw/*.cc))
SIMULATOR := $(wildcard parklot/tools/simulator/*.cc) \
  $(addprefix parklot/tools/benchmarks/scaling/,chart.cc curves.cc)

FLAGS := -std=c++20 -O2 -I. -Iparklot -DNDEBUG -Wall -Wextra -Wconversion -Wshadow -Werror \
  $(shell sed -n "s/^-.*/'&'/p" parklot/tools/simulator/lint_flags.txt)

simulate: $(patsubst parklot/%.cc,obj/%.o,$(SIMULATOR) $(LIBRARY))
	$(CXX) $^ -lboost_context $(shell pkg-config --libs absl_str_format) -o $@

obj/%.o: parklot/%.cc
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) -MMD -c $< -o $@

-include $(shell find . -path './obj/*.d')
