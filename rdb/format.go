package rdb

const (
	magicRedis  = "REDIS"
	magicValkey = "VALKEY"
	headerSize  = 9

	versionChecksum     = 5  // the first with a checksum
	versionActiveTime   = 11 // the first with consumers' active time
	versionNewest       = 17
	versionValkey       = 80 // the first of Valkey's own
	versionValkeyNewest = 81
)

func readable(version int) bool {
	return version <= versionNewest || versionValkey <= version && version <= versionValkeyNewest
}

// Type bytes. From 22 up, Redis and Valkey give them different meanings.
const (
	typeString              = 0
	typeList                = 1
	typeSet                 = 2
	typeSortedSetText       = 3
	typeHash                = 4
	typeSortedSet           = 5
	typeModuleOld           = 6
	typeModule              = 7
	typeHashZipmap          = 9
	typeListZiplist         = 10
	typeSetIntset           = 11
	typeSortedSetZiplist    = 12
	typeHashZiplist         = 13
	typeQuicklist           = 14
	typeStream1             = 15
	typeHashListpack        = 16
	typeSortedSetListpack   = 17
	typeQuicklist2          = 18
	typeStream2             = 19
	typeSetListpack         = 20
	typeStream3             = 21
	typeHashExpiryOld       = 22
	typeListpackExpiryOld   = 23
	typeHashExpiry          = 24
	typeListpackExpiry      = 25
	typeStream4             = 26
	typeStream5             = 27
	typeArray               = 28
	typeTemplateListpack    = 29
	typeTemplateListpackRef = 30
	typeTemplate            = 31
	typeTemplateRef         = 32
	typeRoaring             = 33
	typeSetListpackExpiry   = 34
	typeSetExpiry           = 35
	typeRateLimiter         = 36

	typeValkeyHashExpiry = 22
	typeValkeyPathHash   = 23
)

// Opcodes. Those before opSlotInfo mean other things to Valkey.
const (
	opNoEvict       = 241
	opTemplate      = 242
	opKeyMeta       = 243
	opSlotInfo      = 244
	opFunction      = 245
	opFunctionOld   = 246
	opModuleAux     = 247
	opIdle          = 248
	opFreq          = 249
	opAux           = 250
	opSizeHint      = 251
	opExpireMs      = 252
	opExpireSeconds = 253
	opSelect        = 254
	opEOF           = 255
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
