package rdb

const (
	magicRedis  = "REDIS"
	magicValkey = "VALKEY"
	headerSize  = 9

	versionChecksum   = 5  // the first with a checksum
	versionActiveTime = 11 // the first with consumers' active time
	versionNewest     = 12
	versionValkey     = 80
)

// Type bytes. From 22 up, Redis and Valkey give them different meanings.
const (
	typeString            = 0
	typeList              = 1
	typeSet               = 2
	typeSortedSetText     = 3
	typeHash              = 4
	typeSortedSet         = 5
	typeModuleOld         = 6
	typeModule            = 7
	typeHashZipmap        = 9
	typeListZiplist       = 10
	typeSetIntset         = 11
	typeSortedSetZiplist  = 12
	typeHashZiplist       = 13
	typeQuicklist         = 14
	typeStream1           = 15
	typeHashListpack      = 16
	typeSortedSetListpack = 17
	typeQuicklist2        = 18
	typeStream2           = 19
	typeSetListpack       = 20
	typeStream3           = 21
	typeHashExpiryOld     = 22
	typeListpackExpiryOld = 23
	typeHashExpiry        = 24
	typeListpackExpiry    = 25

	typeValkeyHashExpiry = 22
)

const (
	opValkeySlotImport = 243
	opSlotInfo         = 244
	opFunction         = 245
	opFunctionOld      = 246
	opModuleAux        = 247
	opIdle             = 248
	opFreq             = 249
	opAux              = 250
	opSizeHint         = 251
	opExpireMs         = 252
	opExpireSeconds    = 253
	opSelect           = 254
	opEOF              = 255
)

// The first byte of a length, or of a string that is stored in a special way.
const (
	length14 = 0x40
	length32 = 0x80
	length64 = 0x81

	stringInt8  = 0xc0
	stringInt16 = 0xc1
	stringInt32 = 0xc2
	stringLZF   = 0xc3
)

// How a quicklist node holds its items.
const (
	containerPlain  = 1
	containerPacked = 2
)

// Flags of an entry in a stream node.
const (
	entryDeleted    = 1
	entrySameFields = 2
)

const streamIDSize = 16

// moduleName unpacks the nine characters at the top of a module type's id.
func moduleName(id uint64) string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	var name [9]byte
	for i := range name {
		name[i] = alphabet[id>>(58-6*i)&63]
	}
	return string(name[:])
}
