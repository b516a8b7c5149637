package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"picket/internal/vfs"
	"picket/sentinel/internal/cluster"
)

const (
	clustersSuffix  = ".clusters"
	clustersVersion = 1
)

// clustersFile is the file of slot tables and shards, as JSON. It lies beside the state file, under the same
// lock, once a cluster has been seen. Being apart, it does not slow the saving of a vote.
type clustersFile struct {
	Version int `json:"version"`
	cluster.State
}

// LoadClusters returns the zero State if there is no file.
func (s *Store) LoadClusters() (cluster.State, error) {
	path := s.path + clustersSuffix
	if planted(s.fsys, path) {
		return cluster.State{}, fmt.Errorf("the cluster file %s belongs to another user, in a folder that anyone can write; set dir to a private one", path)
	}
	data, err := vfs.ReadFile(s.fsys, path)
	if errors.Is(err, fs.ErrNotExist) {
		return cluster.State{}, nil
	}
	if err != nil {
		return cluster.State{}, err
	}
	var f clustersFile
	err = json.Unmarshal(data, &f)
	switch {
	case f.Version > clustersVersion:
		return cluster.State{}, fmt.Errorf("the cluster file %s has version %d, and this Picket reads up to %d", path, f.Version, clustersVersion)
	case err == nil && f.Version < 1:
		err = errors.New("no version")
	}
	if err != nil {
		return cluster.State{}, fmt.Errorf("the cluster file %s is damaged (%w); move it away to learn the clusters anew from their primaries", path, err)
	}
	return f.State, nil
}

// SaveClusters returns once state is durable. Two calls must not overlap.
func (s *Store) SaveClusters(state *cluster.State) error {
	data, err := json.Marshal(clustersFile{clustersVersion, *state})
	if err != nil {
		return err
	}
	return vfs.WriteReserved(s.fsys, s.path+clustersSuffix, append(data, '\n'), permissions)
}
