package link

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"picket/internal/resp"
	"picket/sentinel/internal/core"
)

const (
	// maxReplyBytes bounds the replies to one pipeline, or one hello.
	maxReplyBytes = 16 << 20
	maxReplyDepth = 32
	maxLine       = 64 << 10
)

var (
	errOversized = errors.New("its reply is too large")
	errTooDeep   = errors.New("its reply is nested too deeply")
)

// inbox cuts what a connection receives into runs of whole RESP2 replies.
// It holds memory only while a run is incomplete.
type inbox struct {
	partial []byte
	// The run's first scanned bytes hold all but missing of its values, counting elements.
	// Between runs both are 0.
	scanned, missing int
}

// reader says what to do with replies.
type reader interface {
	// expect is called when a run begins, and returns its number of replies.
	expect() (int, error)
	// take gets a whole run, for decode. It must not keep the slice.
	take(run []byte) error
}

func (in *inbox) feed(data []byte, r reader) (err error) {
	continued := in.partial != nil
	if continued {
		data = append(in.partial, data...)
	}
	for in.partial = nil; len(data) > 0; continued = false {
		if in.missing == 0 {
			if in.missing, err = r.expect(); err != nil {
				return err
			}
		}
		switch err := in.scan(data); {
		case err != nil:
			return err
		case in.missing > 0 && len(data) > maxReplyBytes:
			return errOversized
		case in.missing > 0 && continued:
			in.partial = data
			return nil
		case in.missing > 0:
			in.partial = bytes.Clone(data)
			return nil
		}
		if err := r.take(data[:in.scanned]); err != nil {
			return err
		}
		data, in.scanned = data[in.scanned:], 0
	}
	return nil
}

// scan moves over the values that data holds whole.
func (in *inbox) scan(data []byte) error {
	for in.missing > 0 {
		rest := data[in.scanned:]
		size := bytes.IndexByte(rest, '\n') + 1
		if size == 0 && len(rest) > maxLine {
			return errOversized
		} else if size == 0 {
			return nil
		}
		body, elements, ok := measure(rest[:size])
		switch {
		case !ok:
			return resp.ProtocolError(fmt.Sprintf("malformed reply %.40q", rest[:size]))
		case body > maxReplyBytes || elements > maxReplyBytes-int64(in.missing):
			return errOversized
		case size+int(body) > len(rest):
			return nil
		}
		in.scanned, in.missing = in.scanned+size+int(body), in.missing-1+int(elements)
	}
	return nil
}

// measure reads a value's first line, and returns the bytes or the values that follow it.
func measure(line []byte) (body, elements int64, ok bool) {
	if len(line) < len("+\r\n") || line[len(line)-2] != '\r' {
		return 0, 0, false
	}
	kind := resp.Kind(line[0])
	if kind == resp.Simple || kind == resp.Error {
		return 0, 0, true
	}
	n, ok := resp.ParseInt(line[1 : len(line)-2])
	switch {
	case kind == resp.Bulk && n >= 0:
		return min(n, maxReplyBytes) + int64(len("\r\n")), 0, ok
	case kind == resp.Array:
		return 0, max(n, 0), ok
	}
	return 0, 0, ok && (kind == resp.Int || kind == resp.Bulk)
}

// decode fills values from a run that scan has passed, and returns the rest of it.
// Their texts are parts of run, so whoever keeps one for long should copy it.
func decode(run string, values []core.Value, depth int) (string, error) {
	if depth > maxReplyDepth {
		return "", errTooDeep
	}
	for i := range values {
		end := strings.IndexByte(run, '\n')
		kind, text := resp.Kind(run[0]), run[1:end-1]
		run = run[end+1:]
		switch kind {
		case resp.Simple:
			values[i] = core.Value{Kind: core.Status, Text: text}
			continue
		case resp.Error:
			values[i] = core.Value{Kind: core.Error, Text: text}
			continue
		}
		switch n, _ := strconv.ParseInt(text, 10, 64); {
		case kind == resp.Int:
			values[i] = core.Value{Kind: core.Integer, Int: n}
		case n < 0:
			values[i] = core.Value{Kind: core.Null}
		case kind == resp.Bulk:
			values[i], run = core.Value{Kind: core.Bulk, Text: run[:n]}, run[int(n)+len("\r\n"):]
		default:
			values[i] = core.Value{Kind: core.Array, Elems: make([]core.Value, n)}
			var err error
			if run, err = decode(run, values[i].Elems, depth+1); err != nil {
				return "", err
			}
		}
	}
	return run, nil
}
