package aof

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"picket/internal/resp"
)

const (
	baseSuffix      = ".base.rdb"
	textBaseSuffix  = ".base.aof"
	incrementSuffix = ".incr.aof"
)

// part is one file of a log.
type part struct {
	name string
	seq  int64
}

// manifest lists the files to replay: the base, if it has a name, then the increments in order.
type manifest struct {
	base       part
	increments []part
}

func (m manifest) parts() []part {
	if m.base.name == "" {
		return m.increments
	}
	return append([]part{m.base}, m.increments...)
}

func (m manifest) encode() []byte {
	var b []byte
	if m.base.name != "" {
		b = appendManifestLine(b, m.base, 'b')
	}
	for _, p := range m.increments {
		b = appendManifestLine(b, p, 'i')
	}
	return b
}

func appendManifestLine(b []byte, p part, kind byte) []byte {
	name := resp.AppendQuoted(nil, []byte(p.name))
	if string(name[1:len(name)-1]) == p.name && !strings.ContainsAny(p.name, " '") {
		name = []byte(p.name)
	}
	return fmt.Appendf(b, "file %s seq %d type %c\n", name, p.seq, kind)
}

func parseManifest(text []byte) (manifest, error) {
	var m manifest
	for i, line := range bytes.Split(text, []byte("\n")) {
		if line = bytes.TrimSpace(line); len(line) == 0 || line[0] == '#' {
			continue
		}
		if err := m.addLine(line); err != nil {
			return m, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if len(m.parts()) == 0 {
		return m, errors.New("it lists no files")
	}
	return m, nil
}

func (m *manifest) addLine(line []byte) error {
	words, ok := resp.SplitArgs(line)
	if !ok || len(words)%2 != 0 {
		return errors.New(`expected "file <name> seq <number> type <b|i|h>"`)
	}
	fields := make(map[string]string) // later versions of Redis add fields
	for i := 0; i < len(words); i += 2 {
		fields[strings.ToLower(string(words[i]))] = string(words[i+1])
	}
	p := part{name: fields["file"]}
	if p.name != filepath.Base(p.name) || p.name == "." || p.name == ".." || p.name == "/" {
		return fmt.Errorf("%q is not a plain file name", p.name)
	}
	var err error
	if p.seq, err = strconv.ParseInt(fields["seq"], 10, 62); err != nil || p.seq < 1 {
		return fmt.Errorf("%q is not a sequence number", fields["seq"])
	}
	switch fields["type"] {
	case "b":
		if m.base.name != "" {
			return errors.New("a second base file")
		}
		m.base = p
	case "i":
		if n := len(m.increments); n > 0 && p.seq <= m.increments[n-1].seq {
			return errors.New("increments are out of order")
		}
		m.increments = append(m.increments, p)
	case "h": // replaced, and waiting to be deleted
	default:
		return fmt.Errorf("unknown file type %q", fields["type"])
	}
	return nil
}

// partSeq returns the number in the name of one of this log's files, or 0 for any other name.
func (l Location) partSeq(file string, suffixes ...string) int64 {
	rest, ours := strings.CutPrefix(file, l.Name+".")
	for _, suffix := range suffixes {
		if digits, found := strings.CutSuffix(rest, suffix); ours && found {
			if seq, err := strconv.ParseUint(digits, 10, 61); err == nil {
				return int64(seq)
			}
		}
	}
	return 0
}

func (l Location) isPart(file string) bool {
	return l.partSeq(file, baseSuffix, textBaseSuffix, incrementSuffix) > 0
}

// newPart names a file that is numbered above after, and above any of its kind in the folder.
func (l Location) newPart(after int64, suffix string) (part, error) {
	names, err := l.FS.List(l.folder())
	for _, name := range names {
		after = max(after, l.partSeq(name, suffix))
	}
	return part{name: fmt.Sprintf("%s.%d%s", l.Name, after+1, suffix), seq: after + 1}, err
}
