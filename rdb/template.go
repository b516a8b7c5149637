package rdb

import "bytes"

// nameForm is where a hash keeps the names of its fields.
type nameForm uint8

const (
	namesBeside nameForm = iota // each before its value
	namesFirst                  // all before the values
	namesShared                 // in a template, which the hash refers to by number
)

// How namesFirst lists them.
const (
	namesPacked = 0
	namesPlain  = 1
)

func (r *Reader) readTemplate() {
	if r.templates == nil {
		r.templates = map[uint64][][]byte{}
	}
	id := r.src.length()
	r.templates[id] = r.readPlainNames()
}

func (r *Reader) readPlainNames() (names [][]byte) {
	for range r.src.count {
		names = append(names, bytes.Clone(r.src.view(&r.member)))
	}
	return names
}

func (r *Reader) readNames() (names [][]byte) {
	switch form := r.src.length(); form {
	case namesPlain:
		return r.readPlainNames()
	case namesPacked:
		var node cursor
		for node.open(listpack, r.src.view(&r.blob)); node.more(); {
			names = append(names, bytes.Clone(node.next().text(&r.member)))
		}
		if node.problem != "" {
			r.src.corrupt("%s", node.problem)
		}
	default:
		r.src.corrupt("unknown format %d of a hash's field names", form)
	}
	return names
}

// beginTemplated reads up to the first value. A listpack of values starts with a template's number, used or not.
func (r *Reader) beginTemplated() {
	c := &r.collection
	if c.names == namesFirst {
		c.fields = r.readNames()
	}
	var id uint64
	if c.packing == listpack {
		c.node.open(listpack, r.src.view(&r.blob))
		id = uint64(c.node.nextInt())
	} else if c.names == namesShared {
		id = r.src.length()
	}
	if c.names == namesShared {
		if c.fields = r.templates[id]; c.fields == nil {
			r.src.corrupt("a hash refers to the unknown template %d", id)
		}
	}
	if c.left = 0; c.packing == unpacked {
		c.left = uint64(len(c.fields))
	}
}

func (r *Reader) nextFieldName() (name []byte) {
	c := &r.collection
	if len(c.fields) == 0 {
		r.src.corrupt("a hash has more values than its template has fields")
		return nil
	}
	name, c.fields = c.fields[0], c.fields[1:]
	return name
}
