package aof

import (
	"bytes"
	"fmt"
	"strings"
)

// An increment that continues another starts with an annotation that gives the
// other's sequence number and final size:
//
//	#PICKET-AFTER <seq> <size>\r\n
//
// A file that has lost whole frames looks sound by itself. Positions cannot show
// the loss: idle logs skip heartbeats, and a replica's own writes move no offset.
const linkPrefix = "#PICKET-AFTER "

// link starts next with the size of the present increment, which must be synced and finished.
func (l *Log) link(next *increment) error {
	info, err := l.loc.FS.Stat(l.loc.path(l.file.name))
	if err != nil {
		return err
	}
	next.unwritten = [][]byte{fmt.Appendf(nil, "%s%d %d\r\n", linkPrefix, l.file.seq, info.Size())}
	return next.writeRest()
}

// checkLink holds f to an annotation of the file after it. Once a rewrite has
// ended, a link names an increment that the base has replaced, and says nothing.
func (f sizedFile) checkLink(annotation []byte) error {
	fields, isLink := bytes.CutPrefix(annotation, []byte(linkPrefix))
	if !isLink {
		return nil
	}
	var seq, size int64
	_, err := fmt.Sscan(string(fields), &seq, &size)
	if err == nil && f.size < size && strings.HasSuffix(f.path, fmt.Sprintf(".%d%s", seq, incrementSuffix)) {
		reason := fmt.Sprintf("the file has lost its end, as the next one says that it had %d bytes", size)
		return &DamageError{Path: f.path, Offset: f.size, Reason: reason, frame: noFrame}
	}
	return nil
}
