package lua

// CheckAny returns argument n, which may be nil but must be there.
func (l *State) CheckAny(n int) Value {
	if n > l.Top() {
		l.ArgError(n, "value expected")
	}
	return l.stack[l.base+n-1]
}

// CheckString returns argument n as a string, and leaves it as one.
func (l *State) CheckString(n int) string {
	v := l.Arg(n)
	if !v.isString() {
		if !v.isNumber() {
			l.TypeError(n, "string")
		}
		v = l.NumberText(v.number())
		l.stack[l.base+n-1] = v
	}
	return v.text()
}

// OptString is CheckString for an argument that may be left out.
func (l *State) OptString(n int, fallback string) string {
	if l.Arg(n).IsNil() {
		return fallback
	}
	return l.CheckString(n)
}

// CheckNumber returns argument n as a number.
func (l *State) CheckNumber(n int) float64 {
	v := l.Arg(n)
	if v.isNumber() {
		return v.number()
	}
	f, ok := l.ToNumber(v)
	if !ok {
		l.TypeError(n, "number")
	}
	return f
}

// ToNumber is Value.ToNumber, and accounts for the work.
func (l *State) ToNumber(v Value) (float64, bool) {
	if v.isString() {
		l.Spend(v.length())
		return ParseNumber(v.text())
	}
	return v.Number()
}

// CheckInt returns argument n as an integer, clamped so that sums of a few cannot overflow.
func (l *State) CheckInt(n int) int {
	const limit = 1 << 53
	return int(min(max(Truncate(l.CheckNumber(n)), -limit), limit))
}

// OptInt is CheckInt for an argument that may be left out.
func (l *State) OptInt(n, fallback int) int {
	if l.Arg(n).IsNil() {
		return fallback
	}
	return l.CheckInt(n)
}

// CheckFunction returns argument n, a function.
func (l *State) CheckFunction(n int) Value {
	v := l.Arg(n)
	if !v.isFunction() {
		l.TypeError(n, "function")
	}
	return v
}

// CheckTable returns argument n as a table.
func (l *State) CheckTable(n int) *Table {
	v := l.Arg(n)
	if !v.isTable() {
		l.TypeError(n, "table")
	}
	return v.table()
}

// CheckWritable must come before a script's change to t. It raises an error if t is read-only.
func (l *State) CheckWritable(t *Table) {
	if t.access != openTable {
		l.unlock(t)
	}
}

func (l *State) unlock(t *Table) {
	if t.access == frozenTable {
		l.runtimeError("Attempt to modify a readonly table")
	}
	t.access = openTable
	l.escape()
}
