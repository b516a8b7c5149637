package link

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"picket/internal/resp"
	"picket/sentinel/internal/core"
)

// helloSilence is how long a subscription may hear nothing, not even this sentinel's own hello.
const helloSilence = 10 * time.Second

var (
	errSilent = errors.New("it has passed on no hello")
	// helloHeader is what comes before the payload in a message.
	helloHeader = resp.AppendBulk(resp.AppendBulk([]byte("*3\r\n"), "message"), core.HelloChannel)
)

// subscription is a connection that listens to hellos.
type subscription struct {
	session
	// parent ends with the command connection, and so does subscribing.
	parent   context.Context
	heard    atomic.Int64 // a time.Duration since began
	watchdog *time.Timer
}

// subscribe returns once there is a subscription, or ctx has ended.
func (l *link) subscribe(ctx context.Context) {
	for ctx.Err() == nil {
		s := &subscription{parent: ctx}
		_, err := s.open(ctx, l, "pubsub")
		if err == nil {
			s.wire.write(resp.AppendCommand(nil, l.access.rename("SUBSCRIBE"), core.HelloChannel))
			s.watchdog = time.AfterFunc(time.Hour, s.checkSilence)
			s.watchdog.Reset(helloSilence) // now that checkSilence can see it
			s.wire.start(s)
			return
		}
		s.rest(err)
	}
}

func (s *subscription) rest(cause error) {
	if refused, ok := errors.AsType[refusal](cause); ok {
		s.link.handler.Deaf(string(refused))
	}
	sleep(s.parent, redialPeriod(cause, 0)-time.Since(s.began))
}

func (s *subscription) checkSilence() {
	if left := time.Duration(s.heard.Load()) + helloSilence - time.Since(s.began); left > 0 {
		s.watchdog.Reset(left)
	} else {
		s.wire.fail(errSilent)
	}
}

func (s *subscription) receive(data []byte) error {
	s.heard.Store(int64(time.Since(s.began)))
	return s.inbox.feed(data, s)
}

func (s *subscription) expect() (int, error) { return 1, nil }

func (s *subscription) take(run []byte) error {
	run, isHello := bytes.CutPrefix(run, helloHeader)
	var value [1]core.Value
	_, err := decode(string(run), value[:], 0)
	switch {
	case err != nil:
	case isHello:
		s.link.handler.Hello(value[0].Text)
	case value[0].Kind == core.Error:
		return newRefusal(value[0].Text)
	}
	return err
}

func (s *subscription) ended(cause error) {
	s.watchdog.Stop()
	s.finish(func() {
		s.rest(cause)
		s.link.subscribe(s.parent)
	})
}
