// Package web shows a sentinel over HTTP: a read-only live page, and Prometheus metrics.
package web

import (
	"embed"
	"encoding/json"
	"io/fs"
	"net/http"

	"picket/internal/version"
	"picket/sentinel/internal/supervisor"
)

//go:embed static
var static embed.FS

// contentPolicy lets the page run its own script and nothing else, whatever a name may hold.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// Page serves the live page and the JSON that it polls.
func Page(s *supervisor.Supervisor) http.Handler {
	files, _ := fs.Sub(static, "static") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /state.json", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(takeSnapshot(s, r.URL.Query().Get("group"))) // fails only if the browser has gone
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// takeSnapshot describes the named group in full, or the first one if name is empty.
func takeSnapshot(s *supervisor.Supervisor, name string) snapshot {
	status := s.Status()
	snap := snapshot{ID: status.ID, Version: version.Picket, Epoch: status.CurrentEpoch}
	if status.SaveError != nil {
		snap.SaveError = status.SaveError.Error()
	}
	for i, view := range s.Groups() {
		snap.Groups = append(snap.Groups, groupSummary{view.Name, healthOf(view)})
		if view.Name == name || name == "" && i == 0 {
			snap.Group, snap.Cluster = newGroup(s, status.ID, view), clusterOf(s.Clusters(), view.Name)
		}
	}
	return snap
}
