package stdlib

import (
	"picket/server/internal/script/lua"
)

var tableFunctions = map[string]lua.Func{
	"concat":   tableConcat,
	"foreach":  tableForEach,
	"foreachi": tableForEachIndex,
	"getn":     func(l *lua.State) int { return l.Return(lua.Int(l.CheckTable(1).Len())) },
	"insert":   tableInsert,
	"maxn":     tableMaxN,
	"remove":   tableRemove,
	"setn":     func(l *lua.State) int { l.CheckTable(1); l.Raise("'setn' is obsolete"); return 0 },
	"sort":     tableSort,
}

func tableConcat(l *lua.State) int {
	separator, t := l.OptString(2, ""), l.CheckTable(1)
	first, last := l.OptInt(3, 1), l.OptInt(4, t.Len())
	out := l.Buffer()
	for i := first; i <= last; i++ {
		item := t.Item(i)
		if s, ok := item.Text(); ok {
			l.CheckSize(len(out) + len(s))
			out = append(out, s...)
		} else if f, ok := item.Number(); ok {
			l.CheckSize(len(out))
			out = lua.AppendNumber(out, f)
		} else {
			l.Raise("invalid value (%s) at index %d in table for 'concat'", item.Kind(), i)
		}
		if i < last {
			out = append(out, separator...)
		}
	}
	return l.Return(l.Finish(out))
}

func tableForEach(l *lua.State) int {
	t, fn := l.CheckTable(1), l.CheckFunction(2)
	for key, value := range l.Pairs(t) {
		if result := l.Apply(fn, key, value); !result.IsNil() {
			return l.Return(result)
		}
	}
	return 0
}

func tableForEachIndex(l *lua.State) int {
	t, fn := l.CheckTable(1), l.CheckFunction(2)
	for i := range t.Len() {
		if result := l.Apply(fn, lua.Int(i+1), t.Item(i+1)); !result.IsNil() {
			return l.Return(result)
		}
	}
	return 0
}

func tableInsert(l *lua.State) int {
	t := l.CheckTable(1)
	end := t.Len() + 1
	at := end
	switch l.Top() {
	case 2:
	case 3:
		at = l.CheckInt(2)
	default:
		l.Raise("wrong number of arguments to 'insert'")
	}
	l.CheckWritable(t)
	value := l.Arg(l.Top())
	if _, whole := t.Sequence(); whole && at >= 1 && at < end && !value.IsNil() {
		l.SetItem(t, end, value)
		if items, whole := t.Sequence(); whole {
			l.Spend(copy(items[at:end], items[at-1:]) / 2)
			end = at
		}
	}
	for i := end; i > at; i-- {
		l.Spend(1)
		l.SetItem(t, i, t.Item(i-1))
	}
	l.SetItem(t, at, value)
	return 0
}

func tableRemove(l *lua.State) int {
	t := l.CheckTable(1)
	last := t.Len()
	at := l.OptInt(2, last)
	if at < 1 || at > last {
		return 0
	}
	l.CheckWritable(t)
	removed := t.Item(at)
	if items, whole := t.Sequence(); whole {
		l.Spend(copy(items[at-1:], items[at:]) / 2)
		at = last
	}
	for i := at; i < last; i++ {
		l.Spend(1)
		l.SetItem(t, i, t.Item(i+1))
	}
	l.SetItem(t, last, lua.Nil)
	return l.Return(removed)
}

func tableMaxN(l *lua.State) int {
	highest := 0.0
	for key := range l.Pairs(l.CheckTable(1)) {
		if n, ok := key.Number(); ok {
			highest = max(highest, n)
		}
	}
	return l.Return(lua.Number(highest))
}
