package script

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	lua "github.com/yuin/gopher-lua"

	"picket/server/internal/script/lua51"
)

// LoadTimeout is how long a client's library may take to register its functions.
const LoadTimeout = 500 * time.Millisecond

var errLoadTimeout = errors.New("ERR FUNCTION LOAD timeout")

// Library is the result of one FUNCTION LOAD.
type Library struct {
	Name, Code string
	Functions  []*Script
}

// Libraries are a server's functions. They share one Lua state, made at first use.
type Libraries struct {
	log     Logger
	runtime *runtime
	byName  map[string]*Library
	// functions are keyed by their names in lower case.
	functions map[string]*Script
	bytes     int
}

// NewLibraries returns an empty set.
func NewLibraries(log Logger) *Libraries {
	return &Libraries{log: log, byName: map[string]*Library{}, functions: map[string]*Script{}}
}

// All returns the libraries in order of name.
func (l *Libraries) All() []*Library {
	return slices.SortedFunc(maps.Values(l.byName), func(a, b *Library) int { return strings.Compare(a.Name, b.Name) })
}

// Counts returns the numbers of libraries and of functions.
func (l *Libraries) Counts() (libraries, functions int) { return len(l.byName), len(l.functions) }

// Bytes is the memory that the libraries take.
func (l *Libraries) Bytes() int { return l.bytes }

// Find returns the function with a name, in any letter case, or nil.
func (l *Libraries) Find(name []byte) *Script {
	if s := l.functions[string(name)]; s != nil || !validName(string(name)) {
		return s
	}
	return l.functions[strings.ToLower(string(name))]
}

// Delete removes a library, and reports whether there was one.
func (l *Libraries) Delete(name string) bool {
	library, found := l.byName[name]
	if found {
		delete(l.byName, name)
		l.bytes -= len(library.Code)
		for _, f := range library.Functions {
			delete(l.functions, strings.ToLower(f.Name))
		}
	}
	return found
}

// Load adds all the libraries or none, and returns the last one's name. With replace,
// each takes the place of any library of its name. A timeout of 0 is none.
func (l *Libraries) Load(codes []string, replace bool, timeout time.Duration) (name string, err error) {
	if l.runtime == nil && len(codes) > 0 {
		l.runtime = newLibraryRuntime(l.log)
	}
	next := Libraries{log: l.log, runtime: l.runtime, byName: maps.Clone(l.byName), functions: maps.Clone(l.functions), bytes: l.bytes}
	var loaded []*Library
	for _, code := range codes {
		var body string
		if name, body, err = libraryShebang(code); err != nil {
			return "", err
		}
		if next.Delete(name) && !replace {
			return "", fmt.Errorf("ERR Library '%s' already exists", name)
		}
		library := &Library{Name: name, Code: code}
		if err := l.runtime.load(library, body, timeout); err != nil {
			return "", err
		}
		next.byName[name] = &Library{}
		loaded = append(loaded, library)
	}
	// Only now, since a function may move between two of the libraries that are replaced.
	for _, library := range loaded {
		if err := next.add(library); err != nil {
			return "", err
		}
	}
	*l = next
	return name, nil
}

func (l *Libraries) add(library *Library) error {
	l.Delete(library.Name)
	l.byName[library.Name] = library
	l.bytes += len(library.Code)
	for _, f := range library.Functions {
		key := strings.ToLower(f.Name)
		if l.functions[key] != nil {
			return fmt.Errorf("ERR Function %s already exists", f.Name)
		}
		l.functions[key] = f
	}
	return nil
}

// load runs a library's code, which sees only what it needs to register functions.
func (r *runtime) load(library *Library, body string, timeout time.Duration) error {
	fn, err := r.vm.Load(body, "user_function", r.vm.Env)
	if err != nil {
		return fmt.Errorf("ERR Error compiling function: %w", err)
	}
	r.loading, r.loadTimeout, r.started = library, timeout, time.Now()
	lua51.Redirect(r.vm.Env, r.loadGlobals)
	_, failure := r.vm.Run(fn)
	lua51.Redirect(r.vm.Env, r.globals)
	r.loading = nil
	if failure != nil {
		return errors.New("ERR Error registering functions: " + errorText(failure))
	}
	if len(library.Functions) == 0 {
		return errors.New("ERR No functions registered")
	}
	return nil
}

func (r *runtime) registerFunction(L *lua.LState) int {
	if r.loading == nil {
		fail(L, "ERR redis.register_function can only be called on FUNCTION LOAD command")
	}
	s := &Script{Declared: true, runtime: r}
	switch L.GetTop() {
	case 1:
		s.readNamedArguments(L)
	case 2:
		s.Name = stringArgument(L, L.Get(1), "first argument")
		s.fn = functionArgument(L, L.Get(2), "second argument")
	default:
		fail(L, "ERR wrong number of arguments to redis.register_function")
	}
	if !validName(s.Name) {
		fail(L, errBadName)
	}
	if slices.ContainsFunc(r.loading.Functions, func(other *Script) bool { return other.Name == s.Name }) {
		fail(L, "ERR Function already exists in the library")
	}
	r.loading.Functions = append(r.loading.Functions, s)
	return 0
}

func stringArgument(L *lua.LState, value lua.LValue, which string) string {
	s, ok := lua51.ToString(value)
	if !ok {
		fail(L, "ERR "+which+" to redis.register_function must be a string")
	}
	return s
}

func functionArgument(L *lua.LState, value lua.LValue, which string) *lua.LFunction {
	fn, ok := value.(*lua.LFunction)
	if !ok {
		fail(L, "ERR "+which+" to redis.register_function must be a function")
	}
	return fn
}

func (s *Script) readNamedArguments(L *lua.LState) {
	arguments, ok := L.Get(1).(*lua.LTable)
	if !ok {
		fail(L, "ERR calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	}
	named := false
	for key, value := range lua51.Pairs(arguments) {
		switch strings.ToLower(stringArgument(L, key, "named argument key given")) {
		case "function_name":
			s.Name, named = stringArgument(L, value, "function_name argument given"), true
		case "description":
			s.Description = new(stringArgument(L, value, "description argument given"))
		case "callback":
			s.fn = functionArgument(L, value, "callback argument given")
		case "flags":
			s.readFlags(L, value)
		default:
			fail(L, "ERR unknown argument given to redis.register_function")
		}
	}
	if !named {
		fail(L, "ERR redis.register_function must get a function name argument")
	}
	if s.fn == nil {
		fail(L, "ERR redis.register_function must get a callback argument")
	}
}

func (s *Script) readFlags(L *lua.LState, value lua.LValue) {
	names, ok := value.(*lua.LTable)
	if !ok {
		fail(L, "ERR flags argument to redis.register_function must be a table representing function flags")
	}
	for i := 1; lua51.Index(names, i) != lua.LNil; i++ {
		if name, _ := lua51.ToString(lua51.Index(names, i)); !s.Flags.add(strings.ToLower(name)) {
			fail(L, "ERR unknown flag given")
		}
	}
}
