// Package observe is the optional HTTP listener: Prometheus metrics, and liveness and readiness probes.
package observe

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"picket/internal/version"
)

const (
	headerTimeout  = 5 * time.Second
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 16 << 10
	maxScrapes     = 8
)

// Options are what a program shows. The functions run on HTTP goroutines.
type Options struct {
	// Collect reports the current metrics, for /metrics.
	Collect func(*Metrics)
	// Ready says why the program should get no traffic, or nil, for /readyz.
	Ready func() error
	// Page, if set, serves GET requests for every other path.
	Page http.Handler
}

// Server is a running listener. A nil Server is one that is turned off.
type Server struct {
	http     *http.Server
	listener net.Listener
	done     chan struct{}
}

// Listen serves at the value of http-listen. If that is empty it returns nil.
func Listen(address string, options Options) (*Server, error) {
	if address == "" {
		return nil, nil
	}
	listener, err := net.Listen("tcp", withHost(address))
	if err != nil {
		return nil, fmt.Errorf("http-listen: %w", err)
	}
	handler := routes(options)
	if addr, ok := listener.Addr().(*net.TCPAddr); ok && addr.IP.IsLoopback() {
		handler = localNamesOnly(handler)
	}
	s := &Server{listener: listener, done: make(chan struct{}), http: &http.Server{
		Handler: handler, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}}
	go func() {
		defer close(s.done)
		_ = s.http.Serve(listener) // it retries passing errors, and returns at Close
	}()
	return s, nil
}

// withHost binds to loopback unless a host is named.
func withHost(address string) string {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		port = address
	}
	if host == "*" {
		return ":" + port
	}
	return net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port)
}

// localNamesOnly stops a web page from reading a loopback listener by pointing its own name at 127.0.0.1.
// Only browsers can be led to do that, so scrapers and probes may use any name.
func localNamesOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = strings.Trim(r.Host, "[]")
		}
		if host != "localhost" && net.ParseIP(host) == nil && strings.HasPrefix(r.UserAgent(), "Mozilla/") {
			http.Error(w, "this listener is on loopback: open it as localhost or by IP address", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func routes(options Options) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(options.Collect), collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: maxScrapes,
	}))
	mux.Handle("GET /livez", probe(func() error { return nil }))
	mux.Handle("GET /readyz", probe(options.Ready))
	if options.Page != nil {
		mux.Handle("GET /", options.Page)
	}
	return mux
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

// Addr returns the bound address, or "" if the listener is off.
func (s *Server) Addr() string {
	if s == nil {
		return ""
	}
	return s.listener.Addr().String()
}

// Close stops the listener and its connections. It may be called again.
func (s *Server) Close() error {
	if s == nil {
		return nil
	}
	err := s.http.Close()
	<-s.done
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// Metrics receives one scrape's values. Names get the prefix "picket_", and labels are name, value pairs.
type Metrics struct{ out chan<- prometheus.Metric }

// Gauge reports a value that goes up and down.
func (m *Metrics) Gauge(name, help string, value float64, labels ...string) {
	m.add(prometheus.GaugeValue, name, help, value, labels)
}

// Counter reports a total. Its name should end in "_total".
func (m *Metrics) Counter(name, help string, value float64, labels ...string) {
	m.add(prometheus.CounterValue, name, help, value, labels)
}

// Flag reports a gauge that is 1 or 0.
func (m *Metrics) Flag(name, help string, on bool, labels ...string) {
	m.Gauge(name, help, map[bool]float64{true: 1}[on], labels...)
}

func (m *Metrics) add(kind prometheus.ValueType, name, help string, value float64, pairs []string) {
	labels := prometheus.Labels{}
	for i := 0; i+1 < len(pairs); i += 2 {
		labels[pairs[i]] = strings.ToValidUTF8(pairs[i+1], "\ufffd")
	}
	m.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("picket_"+name, help, nil, labels), kind, value)
}

// collector describes nothing in advance, which lets the set of metrics vary between scrapes.
type collector func(*Metrics)

func (collector) Describe(chan<- *prometheus.Desc) {}

func (collect collector) Collect(out chan<- prometheus.Metric) {
	m := &Metrics{out}
	m.Gauge("build_info", "The version that is running.", 1, "version", version.Picket)
	collect(m)
}
