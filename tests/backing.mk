# Stores on other file systems, and on a cluster. Both need root. `make test` has exFAT's share.

BACKINGS ?= exfat sshfs xfs btrfs
# exFAT and sshfs lack the links, owners and special files that the other scripts need.
scripts_for = backing $(if $(filter xfs btrfs,$(1)),model pack posix result_saving search shared)
BACKING_TESTS = $(foreach kind,$(BACKINGS), \
	$(patsubst %,BACKING=$(kind):tests/mount/%.sh,$(call scripts_for,$(kind))))

.PHONY: test-backing test-cluster
test-backing: ## run the mount tests with stores on exFAT, sshfs, XFS and btrfs (or BACKINGS=...)
	@$(PACKAGES) build test backing
	@$(MAKE) -s $(ALL_CORES) run-tests ALL_TESTS='$(BACKING_TESTS)'

test-cluster: ## start GlusterFS in namespaces of its own, and test a writer and two readers on it
	@$(PACKAGES) build cluster
	@mkdir -p $(BUILD) && : >$(BUILD)/cluster-lags
	@CLUSTER_LAGS=$(abspath $(BUILD))/cluster-lags \
		$(MAKE) -s $(ALL_CORES) run-tests ALL_TESTS=tests/backing/cluster.sh
	@echo "How far the readers lagged is in $(BUILD)/cluster-lags"
