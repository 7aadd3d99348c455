# Formatting, the layers, the compiler's warnings as errors, shellcheck, man pages and clang-tidy.

C_FILES := $(call find,codec search fs tests,*.[ch])
SHELL_FILES = $(shell grep -rIlE '^.!/.*\b(ba)?sh$$' .ci tests examples mount-helpers)

# How far the static analyser follows each function. This is its own default; CI takes a third.
ANALYZER_NODES ?= 225000
TIDY_FLAGS = $(OWN_CPPFLAGS) $(OWN_CFLAGS) -Xclang -analyzer-config -Xclang max-nodes=$(ANALYZER_NODES)

lint_files = $(patsubst %,$(BUILD)/lint/%.$(1),$(filter %.c,$(2)))

.PHONY: lint lint-quick lint-format lint-structure lint-scripts lint-tidy format
lint: ## check the code without running it
	@$(MAKE) $(ALL_CORES) lint-quick lint-tidy

lint-quick: lint-format lint-structure lint-scripts ## the same, without the slow clang-tidy
lint-tidy: $(call lint_files,ok,$(C_FILES))

lint-format:
	@clang-format --dry-run --Werror $(C_FILES)

lint-structure: $(call lint_files,o,$(C_FILES))
	@tests/lint/structure.sh $(BUILD)/lint $(CC) $(OWN_CPPFLAGS) $(OWN_CFLAGS)

lint-scripts:
	@shellcheck -x $(SHELL_FILES) mount-helpers/completions/densefs.bash
	@! groff -man -ww -z mount-helpers/man/* 2>&1 | grep .

# The objects' symbols tell which file calls which.
$(BUILD)/lint/%: ASSERTS = yes
$(call lint_files,o,$(C_FILES)): $(BUILD)/lint/%.o: %
	@mkdir -p $(@D)
	@$(CC) $(OWN_CPPFLAGS) $(OWN_CFLAGS) -Werror -MMD -MP -c $< -o $@

$(BUILD)/lint/%.ok: % $(BUILD)/lint/%.o .clang-tidy
	@echo "lint $<"
	@clang-tidy --quiet $< -- $(TIDY_FLAGS) 2>$@.log || { cat $@.log; exit 1; }
	@touch $@

format: ## reformat the C code in place
	clang-format -i $(C_FILES)

-include $(call find,$(BUILD)/lint,*.d)
