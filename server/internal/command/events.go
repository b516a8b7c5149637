package command

// Events is a set of the classes of notify-keyspace-events.
type Events uint16

// The classes, in the order of eventLetters.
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
	moduleEvents
	NewKeyEvents
	// KeyspaceChannels and KeyeventChannels choose where events are published.
	KeyspaceChannels
	KeyeventChannels
	KeyMissEvents
)

const eventLetters = "g$lshzxetdnKEm"

// ParseEvents reads a valid value of notify-keyspace-events. It is 0 if nothing would be published.
func ParseEvents(letters string) Events {
	var set Events
	for _, letter := range letters {
		if letter == 'A' {
			set |= moduleEvents<<1 - 1
		}
		for bit, known := range eventLetters {
			if letter == known {
				set |= 1 << bit
			}
		}
	}
	if set&(KeyspaceChannels|KeyeventChannels) == 0 {
		return 0
	}
	return set
}
