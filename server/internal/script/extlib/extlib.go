// Package extlib has the libraries that Redis adds to Lua: cjson, cmsgpack, struct and bit.
package extlib

import "picket/server/internal/script/lua"

// Open adds the libraries to l's globals, read-only.
func Open(l *lua.State) {
	l.SetField(l.Globals, "bit", bitLibrary(l).Freeze())
	l.SetField(l.Globals, "cjson", jsonLibrary(l).Freeze())
	l.SetField(l.Globals, "cmsgpack", msgpackLibrary(l).Freeze())
	l.SetField(l.Globals, "struct", structLibrary(l).Freeze())
}
