package core

import "picket/internal/guard"

// wire encodes and decodes the protected protocol's messages, with little garbage.
type wire struct {
	codec  guard.Codec
	words  []string
	status status
	// spare holds the words of requests that have been answered.
	spare [][]string
}

func (w *wire) decode(v Value, m guard.Message) error {
	w.words = w.words[:0]
	for i := range v.Elems {
		w.words = append(w.words, v.Elems[i].Text)
	}
	return w.codec.Decode(w.words, m)
}

func (w *wire) reply(m guard.Message) Value {
	w.words = w.codec.Encode(w.words, m)
	v := Value{Kind: Array, Elems: make([]Value, len(w.words))}
	for i, word := range w.words {
		v.Elems[i].Kind, v.Elems[i].Text = Bulk, word
	}
	return v
}

// sendMessage is send for one command that ends in a message.
func (e *endpoint) sendMessage(handle func([]Value), m guard.Message, command, subcommand string) {
	w := &e.group.core.wire
	var words []string
	if last := len(w.spare) - 1; last >= 0 {
		words, w.spare = w.spare[last], w.spare[:last]
	}
	words = w.codec.Encode(words, m, command, subcommand)
	if e.send(handle, words); e.link.up {
		e.link.pending[len(e.link.pending)-1].words = words
	}
}
