package persist

import (
	"errors"
	"sync"

	"picket/aof"
)

// Aside calls slow without the lock, while the node does no other work. slow takes mu in place of the host's lock.
// It is how DEBUG RELOAD and DEBUG LOADAOF wait for the disk.
type Aside func(slow func(mu sync.Locker))

// SaveNow writes the snapshot file.
func (d *Disk) SaveNow(aside Aside) error {
	s, path := &d.saves, d.host.Config().Path(d.host.Config().Dbfilename)
	if s.running() {
		s.supersede(nil)
	}
	snap, err := d.BeginSnapshot(false)
	if err != nil {
		return err
	}
	s.began = d.host.Now()
	aside(func(mu sync.Locker) {
		snap.mu = mu
		err = s.write(snap, path)
		snap.release()
	})
	d.noteSave(path, d.Changes, false, err)
	return err
}

// ReadDump reads the snapshot file beside the live data.
func (d *Disk) ReadDump(aside Aside) (data *Dataset, err error) {
	cfg := d.host.Config()
	aside(func(mu sync.Locker) { data, err = d.readDump(cfg.Path(cfg.Dbfilename), mu) })
	return data, err
}

// SyncAOF makes the AOF's files replay to the live data.
func (d *Disk) SyncAOF(aside Aside) (err error) {
	log := d.aof.log
	if log == nil || log.Progress().Detached {
		return errors.New("there is no complete append-only log")
	}
	d.node.Journal.Commit()
	aside(func(sync.Locker) { err = log.Sync() })
	return err
}

// ReplayAOF runs the AOF on the live data, which must be empty.
func (d *Disk) ReplayAOF(aside Aside) (err error) {
	defer func(changes int64) { d.Changes = changes }(d.Changes)
	manifest := d.aofLocation(d.host.Config()).ManifestPath()
	aside(func(mu sync.Locker) {
		loader := &aofLoader{disk: d, mu: mu}
		defer loader.unlock()
		_, err = aof.Check(d.FS, manifest, loader.replay())
	})
	return err
}
