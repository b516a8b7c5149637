package reshard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"picket/internal/inspect"
	"picket/internal/slots"
)

const (
	// The pause between two surveys starts at the first, and doubles up to the second while nothing advances.
	minPause, maxPause = 10 * time.Millisecond, 500 * time.Millisecond
	// movePoll is how often a move's source is asked whether it is done.
	movePoll = 25 * time.Millisecond
	// reportEvery is how often a move's progress is told, and how long a wait lasts before it is.
	reportEvery = time.Second
	// maxGivenUp is how many attempts at one move may be given up before that counts as lasting.
	maxGivenUp = 10
	// The pause after such an attempt doubles from the first to the last, so that ten outlast a failover.
	firstRetry, lastRetry = 100 * time.Millisecond, 15 * time.Second
)

// refusal is an error that does not pass by itself.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// run is one operation in progress.
type run struct {
	Operator
	view    view // the latest
	changed bool

	attempts map[slots.ID]string // those that it has started and not seen end, each with its order's description
	givenUp  map[string]int      // how often each order's attempt was given up
	retryAt  time.Time
	refused  map[string]bool // the orders that were refused in the last step
	said     map[string]bool // the orders that have been announced
	obeyed   map[string]bool // those that have been carried out

	state    string    // changes whenever the work advances
	advanced time.Time // when it last did
	pause    time.Duration
	told     time.Time
	toldWait string
}

func (o Operator) begin() *run {
	o.Patience, o.Sentinels = cmp.Or(o.Patience, DefaultPatience), slices.Clone(o.Sentinels)
	return &run{Operator: o, attempts: map[slots.ID]string{}, givenUp: map[string]int{}, said: map[string]bool{}, obeyed: map[string]bool{}, told: time.Now()}
}

func (r *run) say(format string, args ...any) {
	if r.told = time.Now(); r.Progress != nil {
		r.Progress(inspect.Printable(fmt.Sprintf(format, args...)))
	}
}

// reach works until a goal is reached or refused, or until nothing has advanced for r.Patience.
func (r *run) reach(ctx context.Context, g goal) (Result, error) {
	r.advanced, r.pause = time.Now(), 0
	for {
		next, err := r.step(ctx, g)
		switch {
		case ctx.Err() != nil:
			return Result{}, fmt.Errorf("interrupted; a move that has begun goes on, and the same command finishes the work (%w)", ctx.Err())
		case err != nil:
			return Result{}, err
		case next.done():
			result := Result{Changed: r.changed}
			if c := r.view.cluster(next.cluster); len(c.Shards) > 0 {
				result.Cluster = &c
			}
			return result, nil
		case time.Since(r.advanced) > r.Patience:
			return Result{}, fmt.Errorf("nothing has advanced for %s of waiting for %s; run the same command again to go on", r.Patience, r.describe(next))
		case next.wait == awaitMoves && len(next.orders) == 0:
			r.followMoves(ctx, r.view.cluster(next.cluster))
		default:
			if next.wait != r.toldWait && next.wait != "" && time.Since(r.advanced) >= reportEvery {
				r.toldWait = next.wait
				r.say("waiting for %s", r.describe(next))
			}
			sleep(ctx, r.pause)
			r.pause = min(max(2*r.pause, minPause), maxPause)
		}
	}
}

func (r *run) describe(next step) string {
	if moves := r.view.cluster(next.cluster).Moves; next.wait == awaitMoves && len(moves) > 0 {
		return "the move of " + moves[0].String()
	}
	return cmp.Or(next.wait, "the nodes to show what they have agreed to")
}

// step surveys the deployment, and carries out the goal's orders.
func (r *run) step(ctx context.Context, g goal) (step, error) {
	groups, err := inspect.Survey(ctx, r.Access, r.Sentinels)
	switch {
	case err != nil && r.view.groups == nil:
		return step{}, fmt.Errorf("%w: %w", ErrUnreachable, err)
	case err != nil:
		return waitFor("the sentinels: %v", err), nil
	}
	r.take(groups)
	if err := r.reviewAttempts(); err != nil {
		return step{}, refusal{err}
	}
	next, err := g(r.view)
	if err != nil {
		return step{}, refusal{err}
	}
	c := r.view.cluster(next.cluster)
	if state := fmt.Sprint(c.Table, c.Moves, len(c.Shards), c.Unfinished()); state != r.state && next.cluster != "" {
		r.state, r.advanced, r.pause = state, time.Now(), 0
	}
	if len(next.orders) > 0 && time.Now().Before(r.retryAt) {
		return waitFor("the time to try again").in(next.cluster), nil
	}
	refusedBefore := r.refused
	r.refused = map[string]bool{}
	for _, o := range next.orders {
		err := r.send(ctx, o)
		if err == nil {
			continue
		}
		next.wait = fmt.Sprintf("%s, to %s: %v", o.group.Name, o.what, err)
		// The survey may have been out of date, so a refusal counts only if the next one leads to it again.
		if r.refused[o.what] = lasting(err); r.refused[o.what] && refusedBefore[o.what] {
			return step{}, refusal{fmt.Errorf("cannot %s: %s", o.what, strings.TrimPrefix(err.Error(), "ERR "))}
		}
	}
	return next, nil
}

// take also notes the sentinels that were found, so that the work goes on if those that it began with die.
func (r *run) take(groups []inspect.Group) {
	r.view = newView(groups)
	for _, g := range groups {
		for _, s := range g.Sentinels {
			if s.Error == "" && !slices.Contains(r.Sentinels, s.Addr) && slices.ContainsFunc(g.Nodes(), func(n inspect.Node) bool { return n.ClusterEnabled }) {
				r.Sentinels = append(r.Sentinels, s.Addr)
			}
		}
	}
}

// lasting reports whether an error is a reply that waiting will not change.
func lasting(err error) bool {
	reply, ok := errors.AsType[redis.Error](err)
	if !ok {
		return false
	}
	code, _, _ := strings.Cut(reply.Error(), " ")
	return !slices.Contains([]string{"TRYAGAIN", "LOADING", "BUSY", "READONLY", "MASTERDOWN", "CLUSTERDOWN", "NOREPLICAS", "UNBLOCKED"}, code)
}

func (r *run) send(ctx context.Context, o order) error {
	if !r.said[o.what] {
		r.said[o.what] = true
		r.say("%s", o.what)
	}
	c := r.Access.NodeClient(o.group.Primary.Addr)
	defer c.Close()
	args := []any{slots.ShardCommand}
	for _, word := range o.words {
		args = append(args, word)
	}
	reply, err := c.Do(ctx, args...).Text()
	if _, replied := errors.AsType[redis.Error](err); !replied {
		r.changed = true // without a reply it may have been carried out
	}
	if err != nil {
		return err
	}
	if o.words[0] == moveWord {
		r.attempts[slots.ID(reply)] = o.what
	}
	if !r.obeyed[o.what] {
		r.obeyed[o.what], r.advanced, r.pause = true, time.Now(), 0
	}
	return nil
}

// reviewAttempts looks for the end of the moves that this run has started.
func (r *run) reviewAttempts() error {
	for _, g := range r.view.groups {
		report := g.Primary.Report
		if report == nil || report.Failed == nil || r.attempts[report.Failed.Attempt] == "" {
			continue
		}
		what, why := r.attempts[report.Failed.Attempt], report.Failed.Error
		delete(r.attempts, report.Failed.Attempt)
		switch r.givenUp[what]++; {
		case report.Failed.Lasting:
			return fmt.Errorf("cannot %s: %s", what, why)
		case r.givenUp[what] >= maxGivenUp:
			return fmt.Errorf("cannot %s: %d attempts were given up, the last because %s", what, maxGivenUp, why)
		}
		r.say("%s gave the move up, and will try again: %s", g.Name, why)
		r.retryAt = time.Now().Add(min(firstRetry<<(r.givenUp[what]-1), lastRetry))
	}
	return nil
}

// followMoves tells how far the moves are, and returns when one ends or it is time to tell again. It asks only their
// sources, which costs a cluster under load much less than a survey.
func (r *run) followMoves(ctx context.Context, c inspect.Cluster) {
	sources := map[slots.ID]*redis.Client{}
	tell := time.Since(r.told) >= reportEvery
	for _, m := range underWay(&c) {
		if tell {
			r.say("moving %s", m)
		}
		if from := c.Shard(m.From); from != nil && from.Report() != nil {
			sources[m.Attempt] = r.Access.NodeClient(from.Group.Primary.Addr)
			defer sources[m.Attempt].Close()
		}
	}
	for began := time.Now(); sleep(ctx, movePoll) && time.Since(began) < reportEvery; {
		for attempt, source := range sources {
			report, err := inspect.ShardReport(ctx, source)
			if err != nil || !slices.ContainsFunc(report.Moves, func(m slots.Move) bool { return m.Attempt == attempt }) {
				return
			}
		}
	}
}

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
