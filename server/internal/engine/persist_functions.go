package engine

import "picket/server/internal/script"

// functions returns the live function libraries.
func (e *Engine) functions() *script.Libraries {
	if e.disk.functions == nil {
		e.setFunctions(e.newFunctions())
	}
	return e.disk.functions
}

func (e *Engine) setFunctions(libraries *script.Libraries) { e.disk.functions = libraries }

// newFunctions returns an empty set, which may be filled without the lock.
func (e *Engine) newFunctions() *script.Libraries {
	return script.NewLibraries(func(_ script.LogLevel, text string) { e.logger.Info().Str("text", text).Msg("Script") })
}

func (e *Engine) functionSources() (sources []string) {
	for _, library := range e.functions().All() {
		sources = append(sources, library.Code)
	}
	return sources
}
