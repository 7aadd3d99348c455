.PHONY: test-syncthing
test-syncthing: ## as root: sync two mounted stores with two Syncthings, on a private loopback
	@$(PACKAGES) build test syncthing
	@$(MAKE) -s $(ALL_CORES) $(BUILD)/densefs $(BUILD)/tests/mount/generate
	@env -u MAKEFLAGS -u MAKELEVEL BUILD=$(BUILD) tests/run.sh tests/sync/syncthing.sh
