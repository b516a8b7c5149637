package lua51

func (vm *VM) LimitHeap(bytes uint64) { vm.meter.heap.limit = bytes }
