// Package extlib has the libraries that Redis adds to Lua: cjson, cmsgpack, struct and bit.
package extlib

import (
	lua "github.com/yuin/gopher-lua"

	"picket/server/internal/script/lua51"
)

// Open adds the libraries to globals, read-only.
func Open(L *lua.LState, globals *lua.LTable) {
	globals.RawSetString("bit", lua51.ReadOnly(L, bitLibrary(L)))
	globals.RawSetString("cjson", lua51.ReadOnly(L, jsonLibrary(L)))
	globals.RawSetString("cmsgpack", lua51.ReadOnly(L, msgpackLibrary(L)))
	globals.RawSetString("struct", lua51.ReadOnly(L, structLibrary(L)))
}
