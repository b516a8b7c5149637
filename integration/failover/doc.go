// Package failover holds the specs that break whole groups of real processes, and those of the operator's commands.
//
// They mostly wait, and are independent, so `ginkgo -procs=4` shortens them. PICKET_SOAK=1 repeats each fault.
package failover
