package command

// Events is a set of the classes of notify-keyspace-events.
type Events uint16

// The classes.
const (
	GenericEvents Events = 1 << iota
	StringEvents
	ListEvents
	SetEvents
	HashEvents
	ZSetEvents
	ExpiredEvents
	EvictedEvents
	StreamEvents
	NewKeyEvents
	KeyMissEvents
	// KeyspaceChannels and KeyeventChannels choose where events are published.
	KeyspaceChannels
	KeyeventChannels
)
