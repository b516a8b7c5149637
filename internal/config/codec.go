package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"

	"picket/internal/resp"
)

const maxFileSize = 64 << 20

func isYAML(path string) bool {
	ext := strings.ToLower(filepath.Ext(path))
	return ext == ".yaml" || ext == ".yml"
}

// A codec decodes one syntax for viper. Each key's value is its []statement,
// which keeps what a plain map would lose: repeats, order and line numbers.
type codec func(text string) ([]statement, error)

func (c codec) Decode(data []byte, into map[string]any) error {
	statements, err := c(string(data))
	for i, s := range statements {
		s.order = i
		earlier, _ := into[s.name()].([]statement)
		into[s.name()] = append(earlier, s)
	}
	return err
}

// Decoder makes a codec its own viper.DecoderRegistry.
func (c codec) Decoder(string) (viper.Decoder, error) { return c, nil }

// decode reads a file's statements, in order.
func decode(r io.Reader, name string, t *table) ([]statement, error) {
	text, err := ReadText(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	syntax := codec(func(text string) ([]statement, error) { return parseConf(text, name) })
	if isYAML(name) {
		syntax = func(text string) ([]statement, error) { return parseYAML(text, name, t) }
	}
	// No directive's name holds a line break, so no key is taken for a nested one.
	v := viper.NewWithOptions(viper.WithDecoderRegistry(syntax), viper.KeyDelimiter("\n"))
	v.SetConfigType("yaml") // viper wants a type that it knows; the registry decides the syntax
	if err := v.ReadConfig(strings.NewReader(text)); err != nil {
		return nil, cmp.Or(errors.Unwrap(err), err)
	}
	var statements []statement
	for _, key := range v.AllKeys() {
		some, _ := v.Get(key).([]statement)
		statements = append(statements, some...)
	}
	slices.SortFunc(statements, func(a, b statement) int { return a.order - b.order })
	return statements, nil
}

// ReadText returns a file's text with LF line ends and no byte-order mark. UTF-16 becomes UTF-8.
// Other bytes pass unchanged, as in Redis, so any 8-bit encoding does for comments.
func ReadText(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxFileSize+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxFileSize {
		return "", fmt.Errorf("larger than %d MiB, so not a configuration file", maxFileSize>>20)
	}
	if order, ok := utf16Order(data); ok {
		if data, err = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	data = bytes.TrimRight(data, "\x00\x1a")
	if bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("holds NUL bytes, so it is not a text file")
	}
	// A mark may also start a later line, where files were joined.
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	return strings.ReplaceAll("\n"+text, "\n\ufeff", "\n")[1:], nil
}

// utf16Order recognises UTF-16 by its mark, or by the zero half of an ASCII first character.
func utf16Order(data []byte) (unicode.Endianness, bool) {
	switch {
	case len(data) < 2:
		return unicode.BigEndian, false
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return unicode.LittleEndian, true
	default:
		return unicode.BigEndian, data[0] == 0xfe && data[1] == 0xff || data[0] == 0 && data[1] != 0
	}
}

func place(file string, line int) string { return fmt.Sprintf("%s:%d", file, line) }

func parseConf(text, name string) ([]statement, error) {
	var statements []statement
	for i, line := range strings.Split(text, "\n") {
		words, err := confWords(line)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", place(name, i+1), err)
		}
		if len(words) > 0 {
			statements = append(statements, statement{words: words, where: place(name, i+1)})
		}
	}
	return statements, nil
}

// confWords returns nothing for a comment or a blank line.
func confWords(line string) ([]string, error) {
	if line = strings.Trim(line, " \t"); strings.HasPrefix(line, "#") {
		return nil, nil
	}
	words, err := splitLine(line)
	if len(words) > 0 && strings.Contains(words[0], "\n") {
		return nil, errors.New("a directive's name cannot hold a line break")
	}
	return words, err
}

// parseYAML reads a mapping from directives to a value or, for repeated lines, a list of values.
func parseYAML(text, name string, t *table) ([]statement, error) {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		// YAML insists on UTF-8, but a comment's encoding should not matter.
		if code, _, _ := strings.Cut(" "+line, " #"); !utf8.ValidString(code) {
			return nil, fmt.Errorf("%s: not valid UTF-8; save the file in that encoding", place(name, i+1))
		}
		if !utf8.ValidString(line) {
			lines[i] = strings.ToValidUTF8(line, "?")
		}
	}
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(strings.Join(lines, "\n")), &document); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if len(document.Content) == 0 {
		return nil, nil
	}
	root := document.Content[0]
	if root.Kind != yaml.MappingNode {
		return nil, fmt.Errorf("%s: expected `directive: value` lines", place(name, root.Line))
	}
	var statements []statement
	for pair := range slices.Chunk(root.Content, 2) {
		some, err := yamlStatements(pair[0], pair[1], name, t)
		if err != nil {
			return nil, err
		}
		statements = append(statements, some...)
	}
	return statements, nil
}

func yamlStatements(key, node *yaml.Node, file string, t *table) ([]statement, error) {
	subject := statement{words: []string{key.Value}, where: place(file, key.Line)}
	d := t.find(key.Value)
	if d == nil && subject.name() != "sentinel" && subject.name() != "include" && !isModuleSetting(subject.name()) {
		if strings.Contains(key.Value, "\n") {
			return nil, subject.fail(errors.New("unknown directive"))
		}
		return []statement{subject}, nil // applying it gives the error and a suggestion
	}
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	var texts []string
	for _, item := range items {
		text, ok := yamlScalar(item, d)
		if !ok {
			return nil, subject.fail(errors.New(`expected a value or a list of values; write "" for an empty one`))
		}
		texts = append(texts, text)
	}
	if d != nil && !d.is(repeated) {
		if d.value.single && len(texts) != 1 {
			return nil, subject.fail(errArgumentCount)
		}
		return statementsFor(t, key.Value, strings.Join(texts, " "), subject.where)
	}
	var statements []statement
	for i, text := range texts {
		some, err := statementsFor(t, key.Value, text, place(file, items[i].Line))
		if err != nil {
			return nil, err
		}
		statements = append(statements, some...)
	}
	return statements, nil
}

// yamlScalar keeps a value as it was typed, except that true and false suit a yes/no directive.
func yamlScalar(node *yaml.Node, d *directive) (string, bool) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	switch {
	case node.Kind != yaml.ScalarNode, node.Tag == "!!null":
		return "", false
	case node.Tag == "!!bool" && d != nil && (d.initial == "yes" || d.initial == "no"):
		return yesNo(strings.EqualFold(node.Value, "true")), true
	}
	return node.Value, true
}

// Quote returns word as one argument in redis.conf syntax, in quotes only if it needs them.
func Quote(word string) string {
	needsQuotes := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"'\`, r) }
	if word != "" && !strings.ContainsFunc(word, needsQuotes) {
		return word
	}
	return string(resp.AppendQuoted(nil, []byte(word)))
}

// Line returns words as one line in redis.conf syntax, with no line end.
func Line(words ...string) string { return strings.Join(mapSlice(words, Quote), " ") }
