package differential

var _ = pool("bittype", "u1", "u4", "u8", "u13", "u63", "i1", "i5", "i8", "i32", "i63", "i64", "u64", "i0", "I8")
var _ = pool("bitoffset", "0", "1", "7", "8", "13", "64", "100", "#0", "#1", "#3")
var _ = pool("bitvalue", "0", "1", "-1", "7", "-16", "127", "128", "255", "256", "4611686018427387904", "9223372036854775807", "-9223372036854775808")

var _ = register(family{Name: "bitmaps", Forms: []form{
	{Syntax: "SET <key:string> <value>"},
	{Syntax: "SETBIT <key:string> <int:0:200> (0|1)", Weight: 3},
	{Syntax: "GETBIT <key:string> <int:0:200>"},
	{Syntax: "BITCOUNT <key:string> [<index> <index> [BYTE|BIT]]"},
	{Syntax: "BITCOUNT <key:string> <int:-90:90> <int:-90:200> BIT"},
	{Syntax: "BITPOS <key:string> (0|1) [<index> [<index> [BYTE|BIT]]]", Weight: 2},
	{Syntax: "BITPOS <key:string> (0|1) <int:-90:90> <int:-90:200> BIT"},
	{Syntax: "BITOP (AND|OR|XOR) <key:string> <key:string>..."},
	{Syntax: "BITOP NOT <key:string> <key:string>"},
	{Syntax: "BITFIELD <key:string> (GET <bittype> <bitoffset> | OVERFLOW (WRAP|SAT|FAIL) | (SET|INCRBY) <bittype> <bitoffset> <bitvalue>)...", Weight: 3},
	{Syntax: "BITFIELD <key:string> OVERFLOW (WRAP|SAT|FAIL) (SET|INCRBY) <bittype> <bitoffset> <bitvalue>", Weight: 3},
	{Syntax: "BITFIELD_RO <key:string> (GET <bittype> <bitoffset>)..."},
}})

var _ = register(family{Name: "hyperloglog", Config: []string{"hll-sparse-max-bytes", "150"}, Forms: []form{
	{Syntax: "PFADD <key:hll> [<int:0:100000>...]", Weight: 8},
	{Syntax: "PFADD", Generate: func(g *generator) []string {
		args := g.expand("PFADD <key:hll>")
		for range g.IntN(300) {
			args = append(args, g.expand("<int:0:100000>")...)
		}
		return args
	}},
	{Syntax: "PFCOUNT <key:hll>", Weight: 2},
	{Syntax: "PFCOUNT <key:hll>..."},
	{Syntax: "PFMERGE <key:hll> [<key:hll>...]"},
	{Syntax: "PFDEBUG (ENCODING|DECODE) <key:hll>"},
	{Syntax: "(GET|GET|GET|DEL) <key:hll>", Weight: 2},
}})

var _ = excuse("it takes Redis seconds", "pfselftest")
