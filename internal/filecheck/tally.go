package filecheck

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"picket/rdb"
	"picket/server"
)

const (
	maxShownName    = 80
	maxCommandNames = 1000 // a damaged file could invent any number
	maxReported     = 100_000
	shownCommands   = 10
)

type size struct{ keys, elements, bytes int64 }

type largeKey struct {
	name string
	db   int
	kind rdb.Kind
	size
}

// tally counts what a snapshot and the commands after it hold.
type tally struct {
	version    int
	unchecked  bool
	properties map[string]string
	kinds      map[rdb.Kind]size
	databases  map[int]bool
	expiring   int64
	functions  int
	largest    []largeKey // largest first
	listed     int
	commands   map[string]*int64
	total      int64
	lastDB     int

	// foreign counts what a server cannot hold. Each item goes to report at once, since there may be millions.
	foreign int64
	report  io.Writer
	// known has the server's commands, in upper case.
	known map[string]bool
	// reported has the unknown commands that have been listed lately, so that each comes once for a key.
	reported map[string]bool
}

func newTally(listed int, report io.Writer) *tally {
	known := map[string]bool{}
	for _, name := range server.CommandNames() {
		known[strings.ToUpper(name)] = true
	}
	return &tally{
		report: report, known: known, reported: map[string]bool{},
		listed: listed, properties: map[string]string{}, kinds: map[rdb.Kind]size{},
		databases: map[int]bool{}, commands: map[string]*int64{},
	}
}

func (t *tally) readSnapshot(in *bufio.Reader) error {
	r, err := rdb.NewReader(in)
	if err != nil {
		return err
	}
	t.version = r.Version()
	r.SkipForeign(func(f rdb.Foreign) { t.reportForeign(f.String()) })
	for {
		rec, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			t.unchecked = !r.Checksummed()
			return nil
		case err != nil:
			return err
		case rec.Kind == rdb.Aux:
			t.properties[string(rec.Name)] = string(rec.Value)
		case rec.Kind == rdb.Function:
			t.functions++
		case rec.Kind.IsKey():
			t.countKey(rec, measure(r, rec))
		}
	}
}

func (t *tally) reportForeign(what string) {
	t.foreign++
	fmt.Fprintf(t.report, "Cannot be loaded: %s\n", what)
}

func measure(r *rdb.Reader, rec *rdb.Record) size {
	s := size{keys: 1, bytes: int64(len(rec.Value))}
	switch rec.Kind {
	case rdb.String:
		s.elements = 1
	case rdb.Stream:
		for e := range r.StreamEntries() {
			s.elements++
			for _, field := range e.Fields {
				s.bytes += int64(len(field))
			}
		}
	case rdb.Bloom:
		if meta, err := r.Bloom(func(_ int, part []byte) { s.bytes += int64(len(part)) }); err == nil { // an error sticks
			s.elements = int64(meta.Items)
		}
	default:
		for e := range r.Elements() {
			s.elements++
			s.bytes += int64(len(e.Member) + len(e.Value))
		}
	}
	return s
}

func (t *tally) countKey(rec *rdb.Record, s size) {
	sum := t.kinds[rec.Kind]
	t.kinds[rec.Kind] = size{sum.keys + 1, sum.elements + s.elements, sum.bytes + s.bytes}
	t.databases[rec.DB], t.lastDB = true, max(t.lastDB, rec.DB)
	if rec.ExpireAt != 0 {
		t.expiring++
	}
	place := len(t.largest)
	for place > 0 && t.largest[place-1].bytes < s.bytes {
		place--
	}
	if place < t.listed {
		t.largest = slices.Insert(t.largest, place, largeKey{printable(string(rec.Name)), rec.DB, rec.Kind, s})
		t.largest = t.largest[:min(len(t.largest), t.listed)]
	}
}

func (t *tally) countCommand(db int, args [][]byte) error {
	t.total++
	t.lastDB = max(t.lastDB, db)
	name := bytes.ToUpper(args[0])
	if !t.known[string(name)] {
		t.reportCommand(db, name, args[1:])
	}
	if count := t.commands[string(name)]; count != nil {
		*count++
	} else if len(t.commands) < maxCommandNames {
		t.commands[string(name)] = new(int64(1))
	}
	return nil
}

func (t *tally) reportCommand(db int, name []byte, args [][]byte) {
	what := fmt.Sprintf("in database %d, the unknown command %.100q", db, name)
	if len(args) > 0 {
		what += fmt.Sprintf(" on %.100q", args[0])
	}
	if len(t.reported) == maxReported {
		clear(t.reported)
	}
	if !t.reported[what] {
		t.reported[what] = true
		t.reportForeign(what)
	}
}

// printable keeps a name from a file from controlling the terminal or forging a line.
func printable(s string) string {
	if len(s) > maxShownName {
		s = s[:maxShownName] + "..."
	}
	quoted := strconv.Quote(s)
	if s != "" && quoted[1:len(quoted)-1] == s {
		return s
	}
	return quoted
}

func (t *tally) write(out io.Writer) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	defer table.Flush()
	if t.version != 0 {
		t.writeOrigin(table)
		t.writeKeys(table)
	}
	if t.total == 0 {
		return
	}
	names := slices.SortedFunc(maps.Keys(t.commands), func(a, b string) int {
		return cmp.Or(cmp.Compare(*t.commands[b], *t.commands[a]), cmp.Compare(a, b))
	})
	fmt.Fprintf(table, "Commands: %d\n", t.total)
	for _, name := range names[:min(len(names), shownCommands)] {
		fmt.Fprintf(table, "  %s\t%d\n", printable(name), *t.commands[name])
	}
	fmt.Fprintln(table)
}

func (t *tally) writeOrigin(out io.Writer) {
	fmt.Fprintf(out, "Snapshot: RDB version %d", t.version)
	for _, maker := range [][2]string{{"picket-ver", "Picket"}, {"valkey-ver", "Valkey"}, {"redis-ver", "Redis"}} {
		if version, ok := t.properties[maker[0]]; ok {
			fmt.Fprintf(out, ", written by %s %s", maker[1], printable(version))
			break
		}
	}
	if seconds, err := strconv.ParseInt(t.properties["ctime"], 10, 64); err == nil {
		fmt.Fprintf(out, " at %s", time.Unix(seconds, 0).UTC().Format(time.RFC3339))
	}
	if t.unchecked {
		fmt.Fprint(out, ", with no checksum")
	}
	fmt.Fprintln(out)
	if id, ok := t.properties["repl-id"]; ok {
		fmt.Fprintf(out, "Replication position: %s, offset %s\n", printable(id), printable(t.properties["repl-offset"]))
	}
}

func (t *tally) writeKeys(table io.Writer) {
	var keys int64
	for _, s := range t.kinds {
		keys += s.keys
	}
	fmt.Fprintf(table, "Keys: %d (%d with a deadline); databases: %d; function libraries: %d\n\n", keys, t.expiring, len(t.databases), t.functions)
	if keys == 0 {
		return
	}
	fmt.Fprintln(table, "TYPE\tKEYS\tELEMENTS\tBYTES")
	for _, kind := range slices.Sorted(maps.Keys(t.kinds)) {
		s := t.kinds[kind]
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\n", kind, s.keys, s.elements, s.bytes)
	}
	if len(t.largest) > 0 {
		fmt.Fprintln(table, "\nLARGEST KEYS\tDB\tTYPE\tELEMENTS\tBYTES")
	}
	for _, k := range t.largest {
		fmt.Fprintf(table, "%s\t%d\t%s\t%d\t%d\n", k.name, k.db, k.kind, k.elements, k.bytes)
	}
	fmt.Fprintln(table)
}
