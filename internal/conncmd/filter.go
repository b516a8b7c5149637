package conncmd

import (
	"slices"
	"strings"

	"picket/internal/resp"
)

// Class is a connection's TYPE in CLIENT LIST and CLIENT KILL.
type Class uint8

// Primary is a replica's link to its primary, and Replica the other end of it.
const (
	Normal Class = iota
	Subscriber
	Replica
	Primary
)

var classes = map[string]Class{
	"NORMAL": Normal, "PUBSUB": Subscriber, "REPLICA": Replica, "SLAVE": Replica, "PRIMARY": Primary, "MASTER": Primary,
}

// Facts are what a connection can be picked by.
type Facts struct {
	ID                    int64
	Addr, LocalAddr, User string
	Class                 Class
}

// Conn is a connection as CLIENT LIST and CLIENT KILL see it.
type Conn interface {
	Facts() Facts
	// Describe returns its line of CLIENT LIST, with no line end.
	Describe() string
}

type filter func(Facts) bool

func classFilter(name []byte) (_ filter, refusal string) {
	class, ok := classes[upper(name)]
	if !ok {
		return nil, "ERR Unknown client type '" + string(name) + "'"
	}
	return func(f Facts) bool { return f.Class == class }, ""
}

// List answers CLIENT LIST. conns are in order of id.
func List[C Conn](w *resp.Writer, args [][]byte, conns []C) {
	listed, refusal := pick(args[2:], conns)
	if !accept(w, refusal) {
		return
	}
	var text strings.Builder
	for _, c := range listed {
		text.WriteString(c.Describe() + "\n")
	}
	w.Verbatim("txt", text.String())
}

func pick[C Conn](args [][]byte, conns []C) (picked []C, refusal string) {
	switch {
	case len(args) == 0:
		return conns, ""
	case len(args) == 2 && is(args[0], "TYPE"):
		wanted, refusal := classFilter(args[1])
		if refusal != "" {
			return nil, refusal
		}
		return slices.DeleteFunc(slices.Clone(conns), func(c C) bool { return !wanted(c.Facts()) }), ""
	case len(args) > 1 && is(args[0], "ID"):
		byID := make(map[int64]C, len(conns))
		for _, c := range conns {
			byID[c.Facts().ID] = c
		}
		for _, arg := range args[1:] {
			id, ok := resp.ParseInt(arg)
			if !ok {
				return nil, "ERR Invalid client ID"
			}
			if c, found := byID[id]; found {
				picked = append(picked, c)
			}
		}
		return picked, ""
	}
	return nil, errSyntax
}

// Killer is what CLIENT KILL needs of the connection that sent it, and of its program.
type Killer[C Conn] struct {
	ID         int64
	UserExists func(name string) bool
	// Close must let the sender have its reply first.
	Close func(C)
}

// Kill answers CLIENT KILL. conns leaves out those that are closing already.
func Kill[C Conn](w *resp.Writer, args [][]byte, conns []C, k Killer[C]) {
	options, byAddress := args[2:], len(args) == 3
	if byAddress {
		options = [][]byte{[]byte("ADDR"), args[2], []byte("SKIPME"), []byte("NO")}
	}
	filters, refusal := k.filters(options)
	if !accept(w, refusal) {
		return
	}
	killed := int64(0)
	for _, c := range conns {
		if facts := c.Facts(); !slices.ContainsFunc(filters, func(wanted filter) bool { return !wanted(facts) }) {
			killed++
			k.Close(c)
		}
	}
	switch {
	case !byAddress:
		w.Int(killed)
	case killed == 0:
		w.Error("ERR No such client")
	default:
		w.OK()
	}
}

func (k Killer[C]) filters(options [][]byte) (filters []filter, refusal string) {
	skipMe := true
	for pair := range slices.Chunk(options, 2) {
		if len(pair) < 2 {
			return nil, errSyntax
		}
		if is(pair[0], "SKIPME") && (is(pair[1], "YES") || is(pair[1], "NO")) {
			skipMe = is(pair[1], "YES")
			continue
		}
		f, refusal := k.filter(upper(pair[0]), pair[1])
		if refusal != "" {
			return nil, refusal
		}
		filters = append(filters, f)
	}
	return append(filters, func(f Facts) bool { return !skipMe || f.ID != k.ID }), ""
}

func (k Killer[C]) filter(option string, arg []byte) (_ filter, refusal string) {
	switch value := string(arg); option {
	case "ID":
		id, ok := resp.ParseInt(arg)
		if !ok || id < 1 {
			return nil, "ERR client-id should be greater than 0"
		}
		return func(f Facts) bool { return f.ID == id }, ""
	case "TYPE":
		return classFilter(arg)
	case "ADDR":
		return func(f Facts) bool { return f.Addr == value }, ""
	case "LADDR":
		return func(f Facts) bool { return f.LocalAddr == value }, ""
	case "USER":
		if !k.UserExists(value) {
			return nil, "ERR No such user '" + value + "'"
		}
		return func(f Facts) bool { return f.User == value }, ""
	}
	return nil, errSyntax
}
