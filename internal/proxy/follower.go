package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"picket/internal/inspect"
	"picket/internal/observe"
	"picket/internal/proxy/route"
	"picket/internal/slots"
)

const (
	// Sentinels are asked at each event and every pollPeriod, and every hurriedPeriod while clients wait.
	pollPeriod    = time.Second
	hurriedPeriod = 25 * time.Millisecond
	maxSentinels  = 64
)

type dialFunc = func(ctx context.Context, network, addr string) (net.Conn, error)

// follower knows who the primary is, and what cluster the group is in, from every sentinel of the group.
type follower struct {
	opts Options
	dial dialFunc
	// changed is called, without the lock, after a primary or the owner of a slot has.
	changed   func()
	directory *route.Directory
	running   sync.WaitGroup
	// recheck asks for the primary's role to be checked now.
	recheck chan struct{}

	mu        sync.Mutex
	sentinels map[string]*watched
	current   opinion
	changes   int
	// seen is when the primary last answered as one, and trouble why it has not since.
	seen    time.Time
	trouble error
}

// watched is one sentinel. Its fields are under the follower's lock.
type watched struct {
	stop    context.CancelFunc
	hurried chan struct{}
	// opinion is the zero value while the sentinel gives none, and err says why.
	opinion opinion
	err     error
	peers   []string
}

func newFollower(opts Options, dial dialFunc, changed func()) *follower {
	f := &follower{opts: opts, dial: dial, changed: changed, sentinels: map[string]*watched{}, recheck: make(chan struct{}, 1)}
	f.directory = route.NewDirectory(opts.Group, f.hurry)
	return f
}

// primary returns the one that readiness depends on, or "" until a sentinel has named it.
func (f *follower) primary() string { return f.directory.Home().Primary() }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// hurry has the sentinels asked soon.
func (f *follower) hurry() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, w := range f.sentinels {
		signal(w.hurried)
	}
}

func (f *follower) run(ctx context.Context) {
	f.mu.Lock()
	f.watchLocked(ctx, f.opts.Sentinels)
	f.mu.Unlock()
	f.checkRoles(ctx)
	f.running.Wait()
}

// watchLocked makes addrs the sentinels that are watched.
func (f *follower) watchLocked(ctx context.Context, addrs []string) {
	for addr, w := range f.sentinels {
		if !slices.Contains(addrs, addr) {
			w.stop()
			delete(f.sentinels, addr)
		}
	}
	for _, addr := range addrs {
		if f.sentinels[addr] == nil && len(f.sentinels) < maxSentinels {
			own, stop := context.WithCancel(ctx)
			w := &watched{stop: stop, hurried: make(chan struct{}, 1)}
			f.sentinels[addr] = w
			f.running.Go(func() { f.watch(ctx, own, addr, w) })
		}
	}
}

// client returns one that is closed when ctx ends, which also ends its waits.
func (f *follower) client(ctx context.Context, addr string, login inspect.Login) *redis.Client {
	c := redis.NewClient(&redis.Options{
		Addr: addr, Username: login.User, Password: login.Password, Dialer: f.dial, Protocol: 2, DisableIdentity: true,
		MaxRetries: -1, DialerRetries: 1, DialTimeout: f.opts.Access.Timeout, ReadTimeout: f.opts.Access.Timeout,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	})
	context.AfterFunc(ctx, func() { _ = c.Close() })
	return c
}

// watch follows one sentinel until own ends.
func (f *follower) watch(ctx, own context.Context, addr string, w *watched) {
	c := f.client(own, addr, f.opts.Access.Sentinel)
	news := make(chan struct{}, 1)
	f.running.Go(func() {
		events := c.Subscribe(own, "+switch-master", "+promoted-slave", "+slots", "+shard", "-shard")
		context.AfterFunc(own, func() { _ = events.Close() })
		for range events.Channel() {
			signal(news)
		}
	})
	var told string
	for {
		cluster := redis.NewStringCmd(own, "SENTINEL", "CLUSTER", f.directory.Home().Name) // the named group may have left it
		o, peers, err := f.ask(own, c, cluster)
		if own.Err() != nil {
			return
		}
		if refused := redis.HasErrorPrefix(cluster.Err(), "NOPERM"); refused || errors.Is(cluster.Err(), redis.Nil) {
			f.directory.Doubt(refused)
		}
		// The cluster comes first, or a client might take one shard for the whole.
		moved := cluster.Err() == nil && cluster.Val() != told && f.hearOfCluster(addr, cluster.Val())
		if told = cluster.Val(); f.hear(ctx, addr, w, o, peers, err) || moved {
			signal(f.recheck)
			f.changed()
		}
		select {
		case <-news:
			continue
		case <-time.After(hurriedPeriod):
		}
		select {
		case <-own.Done():
		case <-news:
		case <-w.hurried:
		case <-time.After(pollPeriod):
		}
	}
}

// hearOfCluster reports whether a sentinel's answer changes where requests go.
func (f *follower) hearOfCluster(sentinel, answer string) bool {
	handout, err := slots.Decode[slots.Handout](answer)
	if err != nil {
		f.opts.Log.Warn().Err(err).Str("sentinel", sentinel).Msg("Cannot read what a sentinel says of the cluster")
		return false
	}
	before := f.directory.Shards()
	changed := f.directory.Hear(handout)
	if shards := f.directory.Shards(); shards != before {
		f.opts.Log.Info().Int("shards", shards).Msg("Routing to a cluster")
	}
	return changed
}

// ask needs only the address. During a failover, Redis's SENTINEL MASTER has the new epoch beside the old address.
func (f *follower) ask(ctx context.Context, c *redis.Client, also redis.Cmder) (o opinion, peers []string, err error) {
	entry := redis.NewMapStringStringCmd(ctx, "SENTINEL", "MASTER", f.opts.Group)
	addr := redis.NewStringSliceCmd(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", f.opts.Group)
	others := redis.NewMapStringStringSliceCmd(ctx, "SENTINEL", "SENTINELS", f.opts.Group)
	pipe := c.Pipeline()
	_ = pipe.BatchProcess(ctx, entry, addr, others, also)
	_, err = pipe.Exec(ctx)
	switch {
	case errors.Is(addr.Err(), redis.Nil):
		return o, nil, fmt.Errorf("it has no group called %q", f.opts.Group)
	case len(addr.Val()) != 2:
		return o, nil, cmp.Or(err, errors.New("it names no primary"))
	}
	o.addr = net.JoinHostPort(addr.Val()[0], addr.Val()[1])
	o.epoch, _ = strconv.ParseInt(entry.Val()["config-epoch"], 10, 64)
	for _, peer := range others.Val() {
		if peer["port"] != "0" { // Redis's mark for one whose address another has taken
			peers = append(peers, net.JoinHostPort(peer["ip"], peer["port"]))
		}
	}
	return o, peers, nil
}

// hear takes a sentinel's answer, and reports whether the primary has changed.
func (f *follower) hear(ctx context.Context, addr string, w *watched, o opinion, peers []string, err error) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil && w.err == nil {
		f.opts.Log.Warn().Err(err).Str("sentinel", addr).Msg("A sentinel is of no help")
	}
	w.opinion, w.peers, w.err = o, peers, err
	var opinions []opinion
	known := slices.Clone(f.opts.Sentinels)
	groupSize := 0 // as the sentinels count it, since one may be watched under two names
	for _, name := range slices.Sorted(maps.Keys(f.sentinels)) {
		if other := f.sentinels[name]; other.opinion.addr != "" {
			opinions, known = append(opinions, other.opinion), append(append(known, name), other.peers...)
			groupSize = max(groupSize, len(other.peers)+1)
		}
	}
	if len(opinions) == 0 {
		return false
	}
	f.watchLocked(ctx, known)
	before := f.current.addr
	if f.current = choose(f.current, opinions, groupSize); f.current.addr == before {
		return false
	}
	if f.directory.Named().SetPrimary(f.current.addr); before != "" {
		f.changes++
	}
	f.opts.Log.Info().Str("primary", f.current.addr).Int64("epoch", f.current.epoch).Msg("Following a primary")
	return true
}

// checkRoles asks the primary for its role, for the readiness probe, until ctx ends.
func (f *follower) checkRoles(ctx context.Context) {
	for ctx.Err() == nil {
		addr := f.primary()
		own, stop := context.WithCancel(ctx)
		c := f.client(own, addr, f.opts.Access.Node)
		for own.Err() == nil && f.primary() == addr {
			if addr != "" {
				f.noteRole(addr, checkRole(own, c))
			}
			select {
			case <-own.Done():
			case <-f.recheck:
			case <-time.After(pollPeriod):
			}
		}
		stop()
	}
}

// checkRole takes a demand for a login as a sign of life, since the proxy needs none.
func checkRole(ctx context.Context, c *redis.Client) error {
	fields, err := c.Do(ctx, "HELLO").Slice()
	switch {
	case slices.Contains(fields, any("replica")):
		return errors.New("it is a replica")
	case redis.HasErrorPrefix(err, "NOAUTH") || redis.HasErrorPrefix(err, "unknown command") || redis.HasErrorPrefix(err, "wrong number"):
		return nil
	}
	return err
}

func (f *follower) noteRole(addr string, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.trouble = nil; err == nil {
		f.seen = time.Now()
	} else {
		f.trouble = fmt.Errorf("the primary at %s: %w", addr, err)
	}
}

func (f *follower) ready() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case !f.seen.IsZero() && (f.trouble == nil || time.Since(f.seen) < f.opts.Hold):
		return nil
	case f.trouble != nil:
		return f.trouble
	}
	reasons := []error{errors.New("no primary is known yet")}
	for _, addr := range slices.Sorted(maps.Keys(f.sentinels)) {
		if err := f.sentinels[addr].err; err != nil {
			reasons = append(reasons, fmt.Errorf("sentinel %s: %w", addr, err))
		}
	}
	return errors.Join(reasons...)
}

func (f *follower) collect(m *observe.Metrics) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var answering float64
	for _, w := range f.sentinels {
		if w.opinion.addr != "" {
			answering++
		}
	}
	m.Gauge("proxy_sentinels", "Sentinels that name a primary.", answering)
	m.Flag("proxy_primary_up", "Whether the primary answers as one.", !f.seen.IsZero() && f.trouble == nil, "group", f.opts.Group, "primary", f.current.addr)
	m.Counter("proxy_primary_changes_total", "Changes of primary.", float64(f.changes))
}
