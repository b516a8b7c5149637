package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/freeport"
	"picket/internal/launch"
)

// When pinned, the server under test has one core, and everything else the other.
const (
	serverCore = "0"
	loadCore   = "1"
	patience   = 5 * time.Minute
)

// trial is one run of a scenario on one kind of server.
type trial struct {
	options
	isPicket, pinned bool
	report           func(measure string, value float64)
	cleanups         []func()
}

// failure ends a trial, so that scenarios read as straight lines.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// attempt returns the failure that ends work, if any.
func attempt(work func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r.error
		default:
			panic(r)
		}
	}()
	work()
	return nil
}

func (t *trial) perform(scenario func(*trial)) error {
	defer func() {
		for _, cleanup := range slices.Backward(t.cleanups) {
			cleanup()
		}
	}()
	return attempt(func() {
		check(exec.Command("taskset", "-apc", t.cores(loadCore), strconv.Itoa(os.Getpid())).Run())
		scenario(t)
	})
}

func (t *trial) cores(core string) string {
	if t.pinned {
		return core
	}
	return "0-" + strconv.Itoa(runtime.NumCPU()-1)
}

func (t *trial) program() []string {
	if t.isPicket {
		return []string{t.picket, "server"}
	}
	return []string{t.peer}
}

// await polls until done.
func await(what string, done func() bool) {
	for deadline := time.Now().Add(patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			check(errors.New("gave up waiting for " + what))
		}
	}
}

// node is a server process, and a client of it.
type node struct {
	*client
	trial     *trial
	process   *launch.Process
	port, dir string
}

func (t *trial) newNode() *node {
	port, release, err := freeport.Reserve()
	check(err)
	n := &node{trial: t, port: strconv.Itoa(port), dir: must(os.MkdirTemp("", "picket-bench-"))}
	t.cleanups = append(t.cleanups, func() {
		n.kill()
		release()
		_ = os.RemoveAll(n.dir)
	})
	return n
}

// start runs a data node on a core. Timed saves and the wait before a full sync are off, since either would only add a constant or noise.
func (t *trial) start(core string, args ...string) *node {
	n := t.newNode()
	n.start(core, append([]string{"--save", "", "--repl-diskless-sync-delay", "0"}, args...)...)
	return n
}

func (n *node) start(core string, args ...string) {
	n.process = must(launch.Start(exec.Command("taskset", slices.Concat([]string{"-c", n.trial.cores(core)}, n.trial.program(), args,
		[]string{"--port", n.port, "--bind", "127.0.0.1", "--dir", n.dir})...)))
	await("the server to listen", func() bool {
		c, err := dial(n.port)
		n.client = c
		return err == nil
	})
	await("the data to load", func() bool { return n.try("PING").Text == "PONG" })
}

func (n *node) kill() {
	if n.client != nil {
		_ = n.conn.Close()
	}
	n.process.Kill()
}

// dial opens another client, for the rest of the trial.
func (n *node) dial() *client {
	c := must(dial(n.port))
	n.trial.cleanups = append(n.trial.cleanups, func() { _ = c.conn.Close() })
	return c
}

// cpu returns the seconds of CPU that the server's threads have used.
func (n *node) cpu() (seconds float64) {
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", n.process.PID()))) {
		var nanoseconds float64
		if text, err := os.ReadFile(path); err == nil {
			must(fmt.Sscan(string(text), &nanoseconds))
		}
		seconds += nanoseconds / 1e9
	}
	return seconds
}

// cpuPerRequest returns the microseconds of CPU that the server uses for each of count calls of request.
func (n *node) cpuPerRequest(count int, request func()) float64 {
	before := n.cpu()
	for range count {
		request()
	}
	return (n.cpu() - before) * 1e6 / float64(count)
}

// memory returns the bytes that the server and its children hold, with shared pages counted once.
func (n *node) memory() (bytes float64) {
	pid := strconv.Itoa(n.process.PID())
	children := must(os.ReadFile("/proc/" + pid + "/task/" + pid + "/children"))
	for _, process := range append(strings.Fields(string(children)), pid) {
		text, _ := os.ReadFile("/proc/" + process + "/smaps_rollup") // a child may just have ended
		if _, rest, found := strings.Cut(string(text), "\nPss:"); found {
			bytes += 1024 * must(strconv.ParseFloat(strings.Fields(rest)[0], 64))
		}
	}
	return bytes
}

// load is the result of one run of redis-benchmark.
type load struct{ cpuMicros, perSecond, p99Millis float64 }

// benchmark runs redis-benchmark with 50 clients, 16-byte values and random keys. Later arguments override those.
func (n *node) benchmark(requests, pipeline int, args ...string) load {
	before := n.cpu()
	out := must(exec.Command("redis-benchmark", append([]string{"-h", "127.0.0.1", "-p", n.port, "--csv", "-d", "16",
		"-r", strconv.Itoa(n.trial.keys), "-n", strconv.Itoa(requests), "-P", strconv.Itoa(pipeline)}, args...)...).Output())
	spent := n.cpu() - before
	// The first column is the command, whose quotes and commas are not escaped, so columns are counted from the right.
	lines := strings.Split(strings.TrimSpace(strings.ReplaceAll(string(out), `"`, "")), "\n")
	names, values := strings.Split(lines[0], ","), strings.Split(lines[len(lines)-1], ",")
	column := func(name string) float64 {
		return must(strconv.ParseFloat(values[len(values)-len(names)+slices.Index(names, name)], 64))
	}
	return load{spent * 1e6 / float64(requests), column("rps"), column("p99_latency_ms")}
}
