package stdlib

import "picket/server/internal/script/lua"

var coroutineFunctions = map[string]lua.Func{
	"create":  func(l *lua.State) int { return l.Return(newCoroutine(l).Value()) },
	"resume":  coroutineResume,
	"running": coroutineRunning,
	"status":  func(l *lua.State) int { return l.Return(l.String(checkCoroutine(l).Status().String())) },
	"wrap":    coroutineWrap,
	"yield":   lua.Yield,
}

func checkCoroutine(l *lua.State) *lua.Thread {
	thread := l.Arg(1).Thread()
	if thread == nil {
		l.ArgError(1, "coroutine expected")
	}
	return thread
}

func newCoroutine(l *lua.State) *lua.Thread {
	fn := l.Arg(1).Function()
	if fn == nil || !fn.IsLua() {
		l.ArgError(1, "Lua function expected")
	}
	return l.NewThread(fn)
}

func coroutineRunning(l *lua.State) int {
	if thread := l.Thread(); thread != nil {
		return l.Return(thread.Value())
	}
	return l.Return(lua.Nil)
}

func coroutineResume(l *lua.State) int {
	_, ok := l.Resume(checkCoroutine(l), l.Top()-1)
	l.From(1)[0] = lua.Bool(ok)
	return l.Top()
}

func coroutineWrap(l *lua.State) int {
	thread := newCoroutine(l)
	l.Push(thread.Value())
	return l.Return(l.NewFunction(func(l *lua.State) int {
		results, ok := l.Resume(thread, l.Top())
		if ok {
			return results
		}
		if message, ok := l.Arg(1).ToString(); ok {
			return l.Fail(l.Located(1, message))
		}
		return l.Fail(l.Arg(1))
	}, thread.Value()))
}
