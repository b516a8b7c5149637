package differential

import (
	"regexp"
	"strings"
)

// luaRules generate programs that end, to compare the compilers
// and the libraries. A rule's first alternative is the one that does not recurse.
var luaRules = map[string][]string{
	"name":   {"a", "b", "c", "p", "q"},
	"number": {"n", "m", "2", "7", "(@number + @number)", "(@number * 3 % 11)", "-(@number)", "((@value) and @number or @number)", "#{1, @number}", "#(@number .. 'x')"},
	"atom":   {"@name", "@name", "nil", "true", "false", "1", "'s'", "t.x", "t.y", "t[1]", "up"},
	"value": {
		"@atom", "@atom", "@atom", "@number", "@value and @value", "@value or @value", "(@value and @value)", "(@value or @value)",
		"not @atom", "not (@value)", "(@value) == (@value)", "@atom ~= @atom", "@number < @number", "@number >= @number",
		"log(@values)", "(log(@values))", "two()", "...", "(...)", "o:id(@value)", "(@number .. '/' .. @number)",
		"({@values})[2]", "({x = @value, @value, y = @value}).y", "(function(...) return @values end)(@values)",
	},
	"values": {"@value", "@value, @value", "@value, @value, @value"},
	"target": {"@name", "@name", "t.x", "t.y", "t[1]", "up"},
	"stmt": {
		"log(@values)", "@target = @values", "@target = @value", "@target, @target = @values", "n, m = m, @number",
		"local @name = @value", "local @name, @name = @values", "local @name",
		"if @value then @block end", "if @value then @block elseif @value then @block else @block end", "do @block end",
		"for i = 1, @number % 3 do @body end", "for _, @name in ipairs({1, 'v'}) do @body end", "for @name in next, {1, 2} do @body end",
		"while (@value) and fuel() do @body end", "repeat @body until @value or not fuel()",
		"kept[#kept + 1] = function(...) @target = @value return @name end",
		"log(pcall(function(p, ...) @block error('e', 0) end, @values))",
		"log((function(p, q, ...) @block return @values end)(@values))", "log((function(p) p = @number .. '' return p, n end)())",
	},
	// These call Redis's libraries, often wrongly. A table has one key at most, since the order of keys differs.
	"scalar": {
		"1", "0", "-1", "127", "-129", "65536", "2^31", "2^53", "-2^40", "0.1", "1.5", "1e15", "1e300", "1/0", "true", "false", "cjson.null",
		"''", "'text'", "'12'", `'/\n\0\127\200"'`, "('x'):rep(40)", "('y'):rep(300)",
	},
	"data": {"@scalar", "@scalar", "{}", "{@data}", "{@data, @data, @data}", "{key = @data}", "{[true] = @data}", "{[0.5] = @data}", "{[100] = @data}", "{[3] = @data}", "{1, nil, @data}", "{ok = @data}", "{map = {a = @data}}"},
	"json": {
		"1", "-0.25", "12345678901234567890", "1e3", "1E-2", "0.1234567890123456", "true", "null", `"a"`, `"\u00e9\n"`, `""`, "[]", "{}", " @json ",
		"[@json]", "[@json,@json]", "[@json,@json,@json]", `{"k":@json}`, `{"k":@json,"k":@json}`, "@json@flaw", "@flaw@json",
	},
	"flaw":   {",", ":", "]", "}", "[ ", `"`, "-", "+", ".", "0", "0x", "e", "nul", "inf", "NaN", `"\x`, `"\ud800"`},
	"layout": {"b", "B", "h", "<H", ">i3", "I8", "l", "f", ">d", "s", "c2", "c0", "x", "!4", "@layout@layout", "@layout@layout@layout"},
	"bits":   {"tobit", "bnot", "bswap", "band", "bor", "bxor", "lshift", "rshift", "arshift", "rol", "ror"},
	"use": {
		"@data", "cjson.encode(@data)", "cjson.decode(cjson.encode(@data))", "cjson.encode(cjson.decode([=[@json]=]))", "cjson.encode(cjson.decode([=[@json]=]))",
		"cmsgpack.pack(@data, @data)", "cmsgpack.pack(cmsgpack.unpack(cmsgpack.pack(@data, @data):sub(1, -@count)))", "{cmsgpack.unpack_limit(cmsgpack.pack(@data, 1, 2), @count)}",
		"struct.pack('@layout', @count, @scalar, @count)", "{struct.unpack('@layout', '\\3\\1\\0\\200abcdefghijk\\0lmnop', @count)}", "struct.size('@layout')",
		"bit.@bits(@scalar, @scalar)", "bit.tohex(@scalar, @count)", "redis.sha1hex(@data)", "redis.status_reply(@data)", "redis.error_reply(@scalar)",
		"{pcall(redis.call, 'echo', {@data})}", "{xpcall(function() return (@data).x.y end, tostring)}", "error(@scalar)",
	},
	"count": {"1", "1", "2", "3"},

	"block": {"@stmt;", "@stmt; @stmt;", "@stmt; @stmt; @stmt;"},
	"body":  {"@block", "@block if @value then break end @block", "do @block if @value then break end end", "@block break", "break"},
}

const luaFrame = `local out, kept, t, o, steps, up = {}, {}, {}, {}, 0
local function log(...) for i = 1, select('#', ...) do out[#out + 1] = tostring((select(i, ...))) end return ... end
local function two() return 'one', 'two' end
local function fuel() steps = steps + 1 return steps < 30 and steps % 3 ~= 0 end
function o:id(x) return x end
local function main(p, q, ...) local a, b, c, n, m = 'a', false, nil, 1, 2
@block @block
log(a, b, c, p, q, n, m, t.x, t.y, t[1], up) end
main('p', nil, 'v1', 'v2')
for i = 1, #kept do log(kept[i]()) end
return table.concat(out, ' ')`

var luaSymbol = regexp.MustCompile(`@[a-z]+`)

func (g *generator) lua(template string, depth int) string {
	return luaSymbol.ReplaceAllStringFunc(template, func(symbol string) string {
		alternatives := luaRules[symbol[1:]]
		if depth <= 0 {
			return g.lua(alternatives[0], 0)
		}
		return g.lua(g.pick(alternatives...), depth-1)
	})
}

var _ = register(family{Name: "Lua programs", Isolated: true, Forms: []form{
	{Syntax: "EVAL", Intact: true, Generate: func(g *generator) []string {
		return []string{"EVAL", strings.ReplaceAll(g.lua(luaFrame, 4+g.IntN(4)), "\n", " "), "0"}
	}},
	{Syntax: "EVAL", Intact: true, Weight: 3, Generate: func(g *generator) []string {
		return []string{"EVAL", g.lua("return @use", 3+g.IntN(3)), "0"}
	}},
	{Syntax: "EVAL", Intact: true, Generate: func(g *generator) []string {
		const search = `local s, p = ARGV[1], ARGV[2] local all = {}
			pcall(function() for a, b in s:gmatch(p) do all[#all + 1] = {a, b} end end)
			return {{pcall(string.find, s, p)}, {pcall(string.match, s, p, 2)}, {pcall(string.gsub, s, p, '<%1>')}, all}`
		subject, pattern := g.expand("(<letter>...)..."), g.expand("<patternitem>... [<patternitem>...]")
		return []string{"EVAL", search, "0", strings.Join(subject, ""), strings.Join(pattern, "")}
	}},
}})

var _ = pool("letter", "a", "a", "b", "B", "1", " ", "(", ")", "-", ".", "\x00")
var _ = pool("patternitem", "a", "b", ".", "%a", "%d", "%S", "%p", "%z", "%-", "[ab]", "[^a]", "[a-c%d]", "[]-]", "*", "+", "-", "?",
	"(", ")", "(a*)", "(.)", "()", "%1", "%b()", "%f[%w]", "^", "$", "%", "[")
