package engine

import (
	"errors"

	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// Both commands have all other work wait, and keep the old data if the new does not load.

func (e *Engine) debugReload(c *command.Call) {
	save := true
	for _, arg := range c.Args[2:] {
		if save = false; !command.Is(arg, "NOSAVE") {
			c.Out.Error("ERR DEBUG RELOAD only supports the NOSAVE option.")
			return
		}
	}
	e.answerReload(c, func() error { return e.reload(save) })
}

func (e *Engine) debugLoadAOF(c *command.Call) { e.answerReload(c, e.reloadAOF) }

func (e *Engine) answerReload(c *command.Call, reload func() error) {
	if !e.mayBlock() {
		c.Out.Error("ERR Command not allowed inside a transaction")
	} else if err := reload(); err != nil {
		c.Out.Error("ERR " + err.Error())
	} else {
		c.Out.OK()
	}
}

func (e *Engine) reload(save bool) error {
	if save {
		if err := e.disk.SaveNow(e.stepAside); err != nil {
			return err
		}
	} else if e.repl.Guard.Guarded() || !e.repl.IsPrimary() {
		return errors.New("NOSAVE would take a replica, or a node of a protected group, off its history")
	}
	data, err := e.disk.ReadDump(e.stepAside)
	if err != nil {
		return err
	}
	e.adopt(data)
	if !save { // neither the replicas nor the AOF hold this data
		e.repl.Reloaded()
	}
	return nil
}

func (e *Engine) reloadAOF() error {
	if err := e.disk.SyncAOF(e.stepAside); err != nil {
		return err
	}
	old := e.data()
	e.keys, e.scripts.Libraries, e.loading = keyspace.New(e.cfg.Databases), e.scripts.NewLibraries(), true
	err := e.disk.ReplayAOF(e.stepAside)
	loaded := e.data()
	e.keys, e.scripts.Libraries, e.loading = old.Keys, old.Functions, false
	if err != nil {
		loaded.Keys.FlushAll()
		e.calls[0].Keyspace = e.keys
		return err
	}
	e.adopt(&loaded)
	return nil
}
