package script

// LimitMemory lowers the limit of a run, in a cache that has loaded a script.
func (c *Cache) LimitMemory(bytes int) { c.runtime.l.MemoryLimit = bytes }
