package differential

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A grammar spells a command's valid arguments:
//
//	WORD            itself
//	(a | b c)       one of the alternatives
//	[a | b c]       the same, or nothing
//	x...            x, from one to four times
//	<int:-3:9>      an integer in a range
//	<key:hash>      a key that mostly holds that type; <key> is any key
//	<keys:set>      a count, then that many keys
//	<name>          a value from a pool
type grammar func(g *generator, args []string) []string

// generator is the only source of chance, so that a seed replays.
type generator struct {
	*rand.Rand
	// tagsKeys puts most keys in one slot, so that a cluster runs commands that have several.
	tagsKeys bool
}

func newGenerator(seed, stream uint64) *generator {
	return &generator{Rand: rand.New(rand.NewPCG(seed, stream))}
}

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) pick(values ...string) string { return values[g.IntN(len(values))] }

// keyTypes prefix the keys. Each has keysPerType keys, so that commands meet.
var keyTypes = []string{"string", "list", "set", "zset", "hash", "stream"}

const keysPerType = 3

const homeTag = "{b}"

func (g *generator) key(kind string) string {
	if kind == "" || g.oneIn(15) {
		kind = g.pick(keyTypes...)
	}
	if g.tagsKeys && !g.oneIn(5) {
		kind = homeTag + kind
	}
	return kind + strconv.Itoa(1+g.IntN(keysPerType))
}

// expand generates arguments from a grammar, for a form's Generate.
func (g *generator) expand(syntax string) []string { return parseGrammar(syntax)(g, nil) }

var pools = map[string][]string{
	"value":  {"a", "b", "c", "hello", "", "0", "1", "-1", "12", "007", "3.5", "9223372036854775807", "\x00\xff\r\n", "two words", strings.Repeat("long", 40)},
	"member": {"a", "b", "c", "d", "e", "f", "", "1", "2", "-7", "300", "70000", "\x00\xff", strings.Repeat("m", 70)},
	"index":  {"0", "1", "2", "3", "5", "100", "-1", "-2", "-3", "-100"},
	"count":  {"0", "1", "2", "3", "10"},
	"glob":   {"*", "a*", "?", "*1", "[a-c]*", "[^a]*", `\*`, "s*"},
	"db":     {"0", "0", "1", "15"},
}

// pool adds values for <name>. Call it as a package-level `var _ = pool(...)`.
func pool(name string, values ...string) bool {
	if _, taken := pools[name]; taken {
		panic("two pools are named " + name)
	}
	pools[name] = values
	return true
}

var grammarToken = regexp.MustCompile(`<[^<>\s]+>|\.\.\.|[()\[\]|]|(?:\.?[^\s()\[\]|.])+`)

func parseGrammar(syntax string) grammar {
	tokens := grammarToken.FindAllString(syntax, -1)
	parsed := parseChoice(&tokens)
	if len(tokens) > 0 {
		panic("unbalanced grammar: " + syntax)
	}
	return parsed
}

func parseChoice(tokens *[]string) grammar {
	choices := []grammar{parseSequence(tokens)}
	for len(*tokens) > 0 && (*tokens)[0] == "|" {
		*tokens = (*tokens)[1:]
		choices = append(choices, parseSequence(tokens))
	}
	return func(g *generator, args []string) []string { return choices[g.IntN(len(choices))](g, args) }
}

func parseSequence(tokens *[]string) grammar {
	var items []grammar
	for len(*tokens) > 0 && !slices.Contains([]string{"|", ")", "]"}, (*tokens)[0]) {
		token := (*tokens)[0]
		*tokens = (*tokens)[1:]
		switch token {
		case "...":
			items[len(items)-1] = repeated(items[len(items)-1], 1, 4)
		case "(":
			items = append(items, parseChoice(tokens))
			*tokens = (*tokens)[1:]
		case "[":
			items = append(items, repeated(parseChoice(tokens), 0, 1))
			*tokens = (*tokens)[1:]
		default:
			items = append(items, terminal(token))
		}
	}
	return func(g *generator, args []string) []string {
		for _, item := range items {
			args = item(g, args)
		}
		return args
	}
}

func repeated(item grammar, least, most int) grammar {
	return func(g *generator, args []string) []string {
		for range least + g.IntN(most-least+1) {
			args = item(g, args)
		}
		return args
	}
}

func terminal(token string) grammar {
	if !strings.HasPrefix(token, "<") || !strings.HasSuffix(token, ">") {
		return func(_ *generator, args []string) []string { return append(args, token) }
	}
	name, parameter, _ := strings.Cut(token[1:len(token)-1], ":")
	return func(g *generator, args []string) []string {
		switch name {
		case "key":
			return append(args, g.key(parameter))
		case "keys":
			count := 1 + g.IntN(3)
			args = append(args, strconv.Itoa(count))
			for range count {
				args = append(args, g.key(parameter))
			}
			return args
		case "int":
			var low, high int
			if _, err := fmt.Sscanf(parameter, "%d:%d", &low, &high); err != nil {
				panic("bad range in " + token)
			}
			return append(args, strconv.Itoa(low+g.IntN(high-low+1)))
		}
		if pools[name] == nil {
			panic("no pool for " + token)
		}
		return append(args, g.pick(pools[name]...))
	}
}

// oddities replace arguments. None is a size that a server would try to allocate.
var oddities = []string{
	"", " ", "x", "0", "-0", "-1", "+1", " 1", "1 ", "1.5", "1e2", "0x10", "inf", "-inf", "nan", "1e400", "(1", "\xff\r\n",
	"9223372036854775807", "-9223372036854775808", "9223372036854775808", "-9223372036854775809",
}

// damage changes a command in one way. Its first fixed words, the name, only change case.
func (g *generator) damage(args []string, fixed int) []string {
	args = slices.Clone(args)
	if len(args) <= fixed {
		return append(args, g.pick(oddities...))
	}
	anywhere := func() int { return fixed + g.IntN(len(args)-fixed) }
	switch at := anywhere(); g.IntN(9) {
	case 0:
		return args[:at]
	case 1:
		return slices.Delete(args, at, at+1)
	case 2:
		return append(args, g.pick("x", "1", args[at]))
	case 3:
		other := anywhere()
		args[at], args[other] = args[other], args[at]
	case 4:
		args[at] = g.key("")
	case 5:
		args[0], args[at] = strings.ToLower(args[0]), strings.ToLower(args[at])
	default:
		args[at] = g.pick(oddities...)
	}
	return args
}
