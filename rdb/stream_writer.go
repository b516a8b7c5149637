package rdb

import (
	"bytes"
	"encoding/binary"
	"iter"
)

// A node is closed when it reaches either of Redis's default limits.
const (
	streamNodeEntries = 100
	streamNodeBytes   = 4096
)

// Stream writes a stream. It ranges over entries twice, because the format
// puts the number of nodes first; both passes must give the same, in order of ID.
func (w *Writer) Stream(entries iter.Seq[*StreamEntry], meta *StreamMeta) {
	typ := byte(typeStream2)
	if meta.Producers != nil {
		typ = typeStream4
		w.require(VersionProducers, "a stream's producers need VersionProducers")
	} else if w.version >= versionActiveTime {
		typ = typeStream3
	}
	w.beginValue(typ)

	nodes, first, total := planNodes(entries)
	w.length(uint64(len(nodes)))
	var node streamNode
	for e := range entries {
		if len(nodes) == 0 {
			w.misuse("a stream changed while it was written")
			break
		}
		if node.entries == 0 {
			node.begin(e, nodes[0])
		}
		node.add(e)
		if node.entries == int(nodes[0]) {
			w.buf = appendStreamID(append(w.buf, streamIDSize), node.base)
			w.string(node.pack.finish())
			node.entries, nodes = 0, nodes[1:]
		}
	}
	if len(nodes) > 0 {
		w.misuse("a stream changed while it was written")
	}

	w.length(total)
	w.streamID(meta.LastID)
	w.streamID(first)
	w.streamID(meta.MaxDeletedID)
	w.length(meta.EntriesAdded)
	w.length(uint64(len(meta.Groups)))
	for i := range meta.Groups {
		w.group(&meta.Groups[i], typ)
	}
	if meta.Producers != nil {
		w.producers(meta.Producers)
	}
}

func (w *Writer) producers(all *StreamProducers) {
	w.length(all.Seconds)
	w.length(all.PerProducer)
	w.length(uint64(len(all.Producers)))
	for _, p := range all.Producers {
		w.string(p.Name)
		w.length(uint64(len(p.Writes)))
		for _, write := range p.Writes {
			w.string(write.Token)
			w.streamID(write.ID)
		}
	}
	w.length(all.Added)
	w.length(all.Duplicates)
}

// planNodes returns how many entries go into each node.
func planNodes(entries iter.Seq[*StreamEntry]) (nodes []uint8, first StreamID, total uint64) {
	size := 0
	for e := range entries {
		if total == 0 {
			first = e.ID
		}
		if total == 0 || nodes[len(nodes)-1] == streamNodeEntries || size >= streamNodeBytes {
			nodes, size = append(nodes, 0), 0
		}
		for _, f := range e.Fields {
			size += len(f)
		}
		nodes[len(nodes)-1]++
		total++
	}
	return nodes, first, total
}

// streamNode builds one node in the layout that streamReader describes.
type streamNode struct {
	pack    listpackBuilder
	base    StreamID
	shared  [][]byte
	entries int
}

func (n *streamNode) begin(first *StreamEntry, entries uint8) {
	n.base, n.shared = first.ID, n.shared[:0]
	n.pack.reset()
	n.pack.addInt(int64(entries))
	n.pack.addInt(0)
	n.pack.addInt(int64(len(first.Fields) / 2))
	for i := 0; i < len(first.Fields); i += 2 {
		n.pack.addString(first.Fields[i])
		// The bytes just packed never change, even if the buffer moves as it grows.
		end := len(n.pack.buf) - n.pack.lastBackLength
		n.shared = append(n.shared, n.pack.buf[end-len(first.Fields[i]):end])
	}
	n.pack.addInt(0)
}

func (n *streamNode) hasSharedFields(e *StreamEntry) bool {
	if len(e.Fields) != 2*len(n.shared) {
		return false
	}
	for i, field := range n.shared {
		if !bytes.Equal(field, e.Fields[2*i]) {
			return false
		}
	}
	return true
}

func (n *streamNode) add(e *StreamEntry) {
	p, before, same := &n.pack, n.pack.items, n.hasSharedFields(e)
	if same {
		p.addInt(entrySameFields)
	} else {
		p.addInt(0)
	}
	p.addInt(int64(e.ID.Ms - n.base.Ms))
	p.addInt(int64(e.ID.Seq - n.base.Seq))
	if !same {
		p.addInt(int64(len(e.Fields) / 2))
	}
	for i, f := range e.Fields {
		if !same || i%2 == 1 {
			p.addString(f)
		}
	}
	p.addInt(int64(p.items - before))
	n.entries++
}

func appendStreamID(b []byte, id StreamID) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, id.Ms), id.Seq)
}

func (w *Writer) streamID(id StreamID) {
	w.length(id.Ms)
	w.length(id.Seq)
}

func (w *Writer) group(g *StreamGroup, typ byte) {
	w.string(g.Name)
	w.streamID(g.LastID)
	w.length(uint64(g.EntriesRead))
	w.length(uint64(len(g.Pending)))
	held := make([][]StreamID, len(g.Consumers))
	for _, p := range g.Pending {
		w.buf = appendStreamID(w.buf, p.ID)
		w.int64(p.DeliveryTime)
		w.length(p.DeliveryCount)
		held[p.Consumer] = append(held[p.Consumer], p.ID)
		w.flushIfFull()
	}
	w.length(uint64(len(g.Consumers)))
	for i, c := range g.Consumers {
		w.string(c.Name)
		w.int64(c.SeenTime)
		if typ >= typeStream3 {
			w.int64(c.ActiveTime)
		}
		w.length(uint64(len(held[i])))
		for _, id := range held[i] {
			w.buf = appendStreamID(w.buf, id)
			w.flushIfFull()
		}
	}
}
