package differential

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"picket/internal/resp"
)

// same compares replies exactly, but for the digits of floats.
func same(got, want resp.Value) bool {
	if got.Kind != want.Kind {
		return false
	}
	if got.Kind == resp.Error {
		// When an error ends with a client's line break, Redis sometimes drops it and sometimes leaves spaces.
		return strings.TrimRight(got.Text, " ") == strings.TrimRight(want.Text, " ")
	}
	return (got.Text == want.Text || sameFloat(got.Text, want.Text)) && slices.EqualFunc(got.Items, want.Items, same)
}

// sameFloat is the one exception that applies everywhere: Redis 7.0 prints 17 digits, and 7.2 the fewest that do.
func sameFloat(got, want string) bool {
	f, err := strconv.ParseFloat(want, 64)
	return err == nil && want == strconv.FormatFloat(f, 'g', 17, 64) && got == string(resp.AppendFloat(nil, f))
}

// near is a Same that lets numbers differ by a tolerance.
func near(tolerance float64) func(got, want resp.Value) bool {
	var alike func(got, want resp.Value) bool
	alike = func(got, want resp.Value) bool {
		a, errGot := strconv.ParseFloat(got.Text, 64)
		b, errWant := strconv.ParseFloat(want.Text, 64)
		close := errGot == nil && errWant == nil && math.Abs(a-b) <= tolerance
		return got.Kind == want.Kind && (close || got.Text == want.Text) && slices.EqualFunc(got.Items, want.Items, alike)
	}
	return alike
}

// unordered sorts an aggregate's elements.
func unordered(v resp.Value) resp.Value { return sortGroups(v, 1) }

// unorderedPairs sorts a map, or an array in which keys and values alternate.
func unorderedPairs(v resp.Value) resp.Value { return sortGroups(v, 2) }

func sortGroups(v resp.Value, size int) resp.Value {
	type group struct {
		key   string
		items []resp.Value
	}
	var groups []group
	for items := range slices.Chunk(v.Items, size) {
		groups = append(groups, group{items[0].String(), items})
	}
	slices.SortStableFunc(groups, func(a, b group) int { return strings.Compare(a.key, b.key) })
	v.Items = nil
	for _, g := range groups {
		v.Items = append(v.Items, g.items...)
	}
	return v
}

// shape keeps only types and lengths.
func shape(v resp.Value) resp.Value {
	kept := resp.Value{Kind: v.Kind}
	for _, item := range v.Items {
		kept.Items = append(kept.Items, shape(item))
	}
	return kept
}

// anyReply keeps only the outermost type.
func anyReply(v resp.Value) resp.Value { return resp.Value{Kind: v.Kind} }

// exception is something that Redis changed between 7.0, the peer, and 7.2, the target.
type exception struct {
	Name string
	// Applies recognizes it by the replies of Picket and of Redis.
	Applies func(args []string, got, want resp.Value) bool
	// Diverges is true if the data may differ afterwards. The round then starts afresh.
	Diverges bool
}

var exceptions []exception

// except adds an exception. Call it as a package-level `var _ = except(...)`, in exceptions_test.go.
func except(e exception) bool {
	exceptions = append(exceptions, e)
	return true
}

// is reports whether args call one of the commands, named in upper case like "GET" or "CLIENT LIST".
func is(args []string, commands ...string) bool {
	line := strings.ToUpper(strings.Join(args, " ")) + " "
	return slices.ContainsFunc(commands, func(name string) bool { return strings.HasPrefix(line, name+" ") })
}

// agree reports whether the replies to a step count as equal, and whether the data may differ all the same.
func (s step) agree(got, want resp.Value) (ok, diverges bool) {
	a, b, equal := got, want, same
	if got.Kind != resp.Error && want.Kind != resp.Error {
		if s.Normalize != nil {
			a, b = s.Normalize(got), s.Normalize(want)
		}
		if s.Same != nil {
			equal = s.Same
		}
	}
	if equal(a, b) {
		return true, false
	}
	for _, e := range exceptions {
		if e.Applies(s.args, got, want) {
			return true, e.Diverges
		}
	}
	return false, true
}
