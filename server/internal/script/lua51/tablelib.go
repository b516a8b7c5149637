package lua51

import (
	"sort"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var tableFunctions = map[string]lua.LGFunction{
	"concat":   tableConcat,
	"foreach":  tableForEach,
	"foreachi": tableForEachIndex,
	"getn":     func(L *lua.LState) int { return Return(L, lua.LNumber(Len(checkTable(L, 1)))) },
	"insert":   tableInsert,
	"maxn":     tableMaxN,
	"remove":   tableRemove,
	"setn":     func(L *lua.LState) int { Raise(L, "'setn' is obsolete"); return 0 },
	"sort":     tableSort,
}

func tableConcat(L *lua.LState) int {
	separator, t := optString(L, 2, ""), checkTable(L, 1)
	first, last := OptInt(L, 3, 1), OptInt(L, 4, Len(t))
	var joined strings.Builder
	for i := first; i <= last; i++ {
		part, ok := ToString(Index(t, i))
		if !ok {
			Raise(L, "invalid value (%s) at index %d in table for 'concat'", Index(t, i).Type(), i)
		}
		CheckSize(L, joined.Len()+len(part))
		joined.WriteString(part)
		if i < last {
			joined.WriteString(separator)
		}
	}
	return Return(L, lua.LString(joined.String()))
}

func tableForEach(L *lua.LState) int {
	t, fn := checkTable(L, 1), checkFunction(L, 2)
	for key, value := range Pairs(t) {
		if result := apply(L, fn, key, value); result != lua.LNil {
			return Return(L, result)
		}
	}
	return 0
}

func tableForEachIndex(L *lua.LState) int {
	t, fn := checkTable(L, 1), checkFunction(L, 2)
	for i := range Len(t) {
		if result := apply(L, fn, lua.LNumber(i+1), Index(t, i+1)); result != lua.LNil {
			return Return(L, result)
		}
	}
	return 0
}

func tableInsert(L *lua.LState) int {
	t := checkWritable(L, 1)
	end := Len(t) + 1
	at := end
	switch L.GetTop() {
	case 2:
	case 3:
		at = CheckInt(L, 2)
	default:
		Raise(L, "wrong number of arguments to 'insert'")
	}
	for i := end; i > at; i-- {
		Spend(L, 1)
		t.RawSetInt(i, Index(t, i-1))
	}
	t.RawSetInt(at, L.Get(-1))
	return 0
}

func tableRemove(L *lua.LState) int {
	t := checkWritable(L, 1)
	last := Len(t)
	at := OptInt(L, 2, last)
	if at < 1 || at > last {
		return 0
	}
	if last < arrayLimit {
		return Return(L, t.Remove(at))
	}
	removed := Index(t, at)
	for i := at; i < last; i++ {
		Spend(L, 1)
		t.RawSetInt(i, Index(t, i+1))
	}
	t.RawSetInt(last, lua.LNil)
	return Return(L, removed)
}

func tableMaxN(L *lua.LState) int {
	var highest lua.LNumber
	for key := range Pairs(checkTable(L, 1)) {
		if n, ok := key.(lua.LNumber); ok {
			highest = max(highest, n)
		}
	}
	return Return(L, highest)
}

func tableSort(L *lua.LState) int {
	t := checkWritable(L, 1)
	less := func(a, b lua.LValue) bool {
		Spend(L, 1)
		return L.LessThan(a, b)
	}
	if L.Get(2) != lua.LNil {
		fn := checkFunction(L, 2)
		less = func(a, b lua.LValue) bool { return lua.LVAsBool(apply(L, fn, a, b)) }
	}
	// A sparse table's length can be huge, so nothing is allocated by it.
	var values []lua.LValue
	for i := range Len(t) {
		value := Index(t, i+1)
		if value == lua.LNil && i >= arrayLimit {
			Raise(L, "attempt to compare nil with %s", values[0].Type())
		}
		values = append(values, value)
	}
	sort.Slice(values, func(i, j int) bool { return less(values[i], values[j]) })
	for i, value := range values {
		t.RawSetInt(i+1, value)
	}
	return 0
}
