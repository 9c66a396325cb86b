# Builds ./simulate. Run it in a folder where `parklot` is the checkout:
#   make -f parklot/tests/simulator/Makefile

# The shipped sources, without the opt-in libraries. os.cc stands in for platform/.
LIBRARY := $(shell find parklot/parking parklot/primitives \
  \( -name async -o -name records -o -name reports -o -name calls \) -prune -o -name '*.cc' -print | sort)
SIMULATOR := $(wildcard parklot/tests/simulator/*.cc) parklot/tools/benchmarks/scaling/curves.cc

FLAGS := -std=c++20 -O2 -I. -Iparklot -DNDEBUG -Wall -Wextra -Wconversion -Wshadow -Werror \
  $(shell sed -n "s/^-.*/'&'/p" parklot/tests/simulator/lint_flags.txt)

simulate: $(patsubst parklot/%.cc,obj/%.o,$(SIMULATOR) $(LIBRARY))
	$(CXX) $^ -lboost_context -o $@ \
	  $(shell pkg-config --libs absl_flags absl_flags_parse absl_str_format benchmark)

obj/%.o: parklot/%.cc
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) -MMD -c $< -o $@

-include $(shell find . -path './obj/*.d')
