package script

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"picket/server/internal/script/lua"
)

// LoadTimeout is how long a client's library may take to register its functions.
const LoadTimeout = 500 * time.Millisecond

var errLoadTimeout = errors.New("ERR FUNCTION LOAD timeout")

// Library is the result of one FUNCTION LOAD.
type Library struct {
	Name, Code string
	Functions  []*Script

	owner *Libraries
	// keepsState is true if a function may have stored something for later calls. Its runs then get no loan.
	keepsState bool
	// bytes is its memory at the last count, and allocated what its functions have allocated since.
	bytes, allocated int
}

func (b *Library) callbacks() []*lua.Function {
	functions := make([]*lua.Function, len(b.Functions))
	for i, f := range b.Functions {
		functions[i] = f.fn
	}
	return functions
}

// setSize takes the bytes that the library's functions keep alive.
func (b *Library) setSize(kept int) {
	b.bytes, b.allocated = len(b.Code)+(1+len(b.Functions))*entrySize+kept, 0
}

// noteRun follows a run that may have stored something. It counts again once the library may have doubled, so that counting costs no more than allocating.
func (b *Library) noteRun(l *lua.State, allocated int) {
	const leastChange = 256 << 10
	b.keepsState = true
	if b.allocated += allocated; b.allocated > max(b.bytes, leastChange) {
		b.owner.bytes -= b.bytes
		b.setSize(l.SizeOf(b.callbacks()...))
		b.owner.bytes += b.bytes
	}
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
		l.bytes -= library.bytes
		for _, f := range library.Functions {
			delete(l.functions, strings.ToLower(f.Name))
		}
	}
	return found
}

// Load adds all the libraries or none, and returns the last one's name. With replace, each takes
// the place of any library of its name. A timeout of 0 is none, and is for code that a server has
// accepted before: that also loads if it has syntax that only earlier releases took.
func (l *Libraries) Load(codes []string, replace bool, timeout time.Duration) (name string, err error) {
	if l.runtime == nil && len(codes) > 0 {
		l.runtime = newLibraryRuntime(l.log)
	}
	loaded := map[string]*Library{}
	var names []string
	for _, code := range codes {
		var body string
		if name, body, err = libraryShebang(code); err != nil {
			return "", err
		}
		if !replace && (l.byName[name] != nil || loaded[name] != nil) {
			return "", fmt.Errorf("ERR Library '%s' already exists", name)
		}
		library := &Library{Name: name, Code: code, owner: l}
		if err := l.runtime.load(library, body, timeout); err != nil {
			return "", err
		}
		if loaded[name] == nil {
			names = append(names, name)
		}
		loaded[name] = library
	}
	// Only now, since a function may move between two of the libraries that are replaced.
	taken := map[string]bool{}
	for _, name := range names {
		for _, f := range loaded[name].Functions {
			key := strings.ToLower(f.Name)
			if old := l.functions[key]; taken[key] || old != nil && loaded[old.library.Name] == nil {
				return "", fmt.Errorf("ERR Function %s already exists", f.Name)
			}
			taken[key] = true
		}
	}
	for _, name := range names {
		l.Delete(name)
	}
	for _, name := range names {
		l.add(loaded[name])
	}
	return name, nil
}

func (l *Libraries) add(library *Library) {
	l.byName[library.Name] = library
	l.bytes += library.bytes
	for _, f := range library.Functions {
		l.functions[strings.ToLower(f.Name)] = f
	}
}

// load runs a library's code, which sees only what it needs to register functions.
func (r *runtime) load(library *Library, body string, timeout time.Duration) error {
	compile := r.l.Load
	if timeout == 0 {
		compile = r.l.LoadLenient
	}
	fn, err := compile(body, "@user_function")
	if err != nil {
		return fmt.Errorf("ERR Error compiling function: %w", err)
	}
	r.loading, r.loadTimeout, r.started = library, timeout, time.Since(r.born)
	globals := r.l.Globals
	r.l.Globals = r.loadGlobals
	_, failure := r.l.Run(fn)
	r.l.Globals, r.loading = globals, nil
	if failure != nil {
		return errors.New("ERR Error registering functions: " + errorText(failure))
	}
	if len(library.Functions) == 0 {
		return errors.New("ERR No functions registered")
	}
	kept, watched := r.l.Watch(library.callbacks()...)
	library.setSize(kept)
	library.keepsState = !watched
	return nil
}

func (r *runtime) registerFunction(l *lua.State) int {
	if r.loading == nil {
		fail(l, "ERR redis.register_function can only be called on FUNCTION LOAD command")
	}
	s := &Script{Declared: true, runtime: r, library: r.loading}
	switch l.Top() {
	case 1:
		s.readNamedArguments(l)
	case 2:
		s.Name = stringArgument(l, l.Arg(1), "first argument")
		s.fn = functionArgument(l, l.Arg(2), "second argument")
	default:
		fail(l, "ERR wrong number of arguments to redis.register_function")
	}
	if !validName(s.Name) {
		fail(l, errBadName)
	}
	l.Spend(len(r.loading.Functions))
	if slices.ContainsFunc(r.loading.Functions, func(other *Script) bool { return other.Name == s.Name }) {
		fail(l, "ERR Function already exists in the library")
	}
	r.loading.Functions = append(r.loading.Functions, s)
	return 0
}

func stringArgument(l *lua.State, value lua.Value, which string) string {
	s, ok := value.ToString()
	if !ok {
		fail(l, "ERR "+which+" to redis.register_function must be a string")
	}
	return s
}

func functionArgument(l *lua.State, value lua.Value, which string) *lua.Function {
	fn := value.Function()
	if fn == nil {
		fail(l, "ERR "+which+" to redis.register_function must be a function")
	}
	return fn
}

func (s *Script) readNamedArguments(l *lua.State) {
	arguments := l.Arg(1).Table()
	if arguments == nil {
		fail(l, "ERR calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	}
	named := false
	for key, value := range l.Pairs(arguments) {
		switch strings.ToLower(stringArgument(l, key, "named argument key given")) {
		case "function_name":
			s.Name, named = stringArgument(l, value, "function_name argument given"), true
		case "description":
			s.Description = new(stringArgument(l, value, "description argument given"))
		case "callback":
			s.fn = functionArgument(l, value, "callback argument given")
		case "flags":
			s.readFlags(l, value)
		default:
			fail(l, "ERR unknown argument given to redis.register_function")
		}
	}
	if !named {
		fail(l, "ERR redis.register_function must get a function name argument")
	}
	if s.fn == nil {
		fail(l, "ERR redis.register_function must get a callback argument")
	}
}

func (s *Script) readFlags(l *lua.State, value lua.Value) {
	names := value.Table()
	if names == nil {
		fail(l, "ERR flags argument to redis.register_function must be a table representing function flags")
	}
	for i := 1; !names.Item(i).IsNil(); i++ {
		if name, _ := names.Item(i).ToString(); !s.Flags.add(strings.ToLower(name)) {
			fail(l, "ERR unknown flag given")
		}
	}
}
