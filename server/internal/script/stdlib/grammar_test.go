package stdlib_test

import (
	"math/rand/v2"
	"regexp"
	"strings"
)

// rules generate programs that end. A rule's first alternative does not recurse, and ¶ may become a line break.
var rules = map[string][]string{
	"name":  {"a", "b", "c", "n", "m", "up"},
	"count": {"n", "m", "2", "7", "0.25", "'3'", "#{1, 2}", "(@count @arithmetic¶ @count)", "(@count @arithmetic @count)", "- @count", "(@value and @count or 5)"},
	"atom": {
		"@name", "@name", "@name", "nil", "true", "false", "1", "2.5", "'s'", "'10'", "t", "t.x", "t.y", "t[1]", "t[n]", "t.t.x",
		"o", "o", "p", "o.k", "global", "missing", "string", "two", "[[long]]",
	},
	"arithmetic": {"+", "-", "*", "/", "%"},
	"comparison": {"==", "~=", "==", "~=", "<", "<=", ">", ">="},
	"value": {
		"@atom", "@atom", "@atom", "@atom", "@count", "@count", "@value and¶ @value", "@value or¶ @value", "(@value¶ and @value)", "(@value or @value¶)",
		"not @atom", "not (@value)", "@count @comparison @count", "@atom @comparison¶ @atom", "(@value) @comparison (@value)", "@risky",
		"log(¶@values¶)", "(log(@values))", "two()", "...", "(...)", "o:id(@value)", "@count ..¶ '/' .. @count", "@table", "(@table)[2]",
		"(function(...) return @values end)(@values)", "(function(a, b) return @atom, @name¶ end)(@values)", "select('#', @values)",
	},
	"risky": {
		"-@atom", "@atom @arithmetic¶ @atom", "@atom ^ 2", "2 ^ @atom", "@atom ..¶ @atom", "@atom .. @atom .. @atom¶", "#@name", "@name¶.x", "@name[@value]",
		"@name(@values)", "@name:len()", "t.x¶.y", "t[1].y", "missing()", "t.y(1)", "(@name)()", "o(@values)", "@name:rep(@atom)", "math.floor(@values)",
	},
	"table":  {"{}", "{@values}", "{x = @value,¶ @value; y = @value}", "{[@value] = @value, x = 1, x = @value}", "{1, 2, @values,}"},
	"values": {"@value", "@value", "@value,¶ @value", "@value, @value, @value"},
	"target": {"@name", "a", "b", "c", "t.x", "t.y", "t[1]", "t[n]", "t[@value]", "o.k", "p.k", "global", "a.x"},
	"statement": {
		"log(@values)", "log(@values)", "@target =¶ @values", "@target = @value", "@target, @target = @values", "t[n], n = @value, @count", "n, m = m, @count",
		"local @name = @value", "local @name, @name = @values", "local @name", "local function f(...) @block return @values end log(pcall(f, @values))",
		"if @value¶ then @block end", "if @value then @block elseif @value then @block else @block end", "do @block end",
		"for i = 1,¶ @count % 3¶ do @body end", "for i = @atom, 1, -4 do if not fuel() then break end @body end", "for _, @name in¶ ipairs({1, 'v'}) do @body end",
		"for @name, _, c in next, {1, 2} do @body end", "for a, b in¶ @iterator, @atom¶ do log(a) break end", "for k, v in pairs({x = 1}) do log(k, v) @body end",
		"for a in function() return fuel() or nil end do @body end", "while (@value) and fuel() do @body end", "repeat @body until @value or not fuel()",
		"kept[#kept + 1] = function(...) @target = @value return @name end", "function t.f(...)¶ return @values end log(pcall(t.f, 1))",
		"try(function(...) @block end, @values)", "try(function(...) @block end)", "try(function(...) log(@risky) end)",
		"try(function(...) @block error(@value, @level) end)", "try(function(...) return (function() error('e', @level) end)() end)",
		"log(xpcall(function(...) @block return @values end, function(...) if fuel() then return @value end end))",
		"local co = coroutine.create(function(...) @block log(coroutine.yield(@values)) @block return @values end) for i = 1, 3 do log(coroutine.resume(co, @values)) log(coroutine.status(co)) end",
		"try(coroutine.wrap(function(...) @block end))", "if coroutine.running() then log(coroutine.yield(@values)) end",
		"log((function(a, ...) return arg and arg.n, a end)(@values))",
	},
	"iterator": {"two", "o", "ipairs{}", "string.rep", "log"},
	"level":    {"1", "0", "2", "3"},
	"block":    {"@statement;¶", "@statement;¶ @statement;¶", "@statement;¶ @statement;¶ @statement;¶"},
	"body":     {"@block", "@block if @value then break end @block", "do @block if @value then break end end", "@block break"},

	"integer": {"1", "0", "2", "3", "4", "5", "8", "9", "17", "-1", "-2", "100"},
	"number":  {"1", "@integer", "@integer", "0.5", "-7.25", "1e15", "123456789012", "1e-5", "0.1", "1/3", "1/0", "-1/0", "255", "2^53", "1e100", "99.995"},
	"text": {
		"''", "'abc'", "'a b  c'", "'(x(y))'", "'10'", "' 0x1F '", "'1e2'", "'-.5'", "'5.'", "'1e'", "'0x'", "'1 2'", `'a\0b'`, `'1\0'`, `'\200\n"'`,
		"'0x1p4'", "'+1'", "'--1'", "('ab'):rep(100)", "'#'",
	},
	"numeral":   {"@text", "'nan'", "'-inf'", "'Infinity'", "'12345678901234567890'", "'0.1234567890123456'", "'1e309'", "'-0'", "'.'", "'-'", "'0x.8'", "'1_0'", "@number .. ''"},
	"argument":  {"@integer", "@integer", "@integer", "@text", "@text", "@text", "nil", "true", "0.5", "{}", "{3, 1, 2}", "{'b', 'a', 1}", "log"},
	"arguments": {"", "@argument", "@argument", "@argument, @argument", "@argument, @argument", "@argument, @argument, @argument", "@text, @integer, @integer", "@text, @text, @argument, @argument"},
	"function": strings.Fields(`assert error getmetatable ipairs next pairs pcall rawequal rawget rawset select setmetatable tonumber tostring type unpack xpcall
		loadstring string.byte string.char string.find string.format string.gmatch string.gsub string.len string.lower string.match string.rep string.reverse
		string.sub string.upper table.concat table.foreach table.foreachi table.getn table.insert table.maxn table.remove table.setn table.sort
		coroutine.create coroutine.resume coroutine.status coroutine.wrap coroutine.yield math.max math.min math.ldexp math.fmod math.floor`),
	"math":       strings.Fields("abs ceil floor sqrt exp log log10 modf frexp fmod pow deg rad atan atan2 asin acos tanh"),
	"method":     strings.Fields("byte find format gsub len match rep sub upper missing"),
	"flags":      {"", "", "", "-", "0", "+", " ", "#", "-0", "+0", "#0"},
	"width":      {"", "", "1", "8", "22", ".0", ".3", "12.5", ".14", "."},
	"conversion": strings.Fields("d i u o x X e E f g G s q"),
	"class":      {"a", "b", ".", "%a", "%d", "%S", "%p", "%z", "%-", "[ab]", "[^a]", "[a-c%d]", "[]-]", "[a-%%]", "[%a-z]", `\0`, " "},
	"pattern":    {"@class", "@class", "@class*", "@class+", "@class-", "@class?", "(@pattern)", "@pattern@pattern", "@pattern@pattern@pattern", "@oddity@pattern", "@pattern@oddity"},
	"oddity":     {"()", "%1", "%b()", "%f[%w]", "^", "^", "$", "$", "%", "[", "(", ")", "%f", "%b", "*"},
	"subject":    {"a", "b", "B", "1", " ", "(", ")", "-", `\0`, "@subject@subject", "@subject@subject@subject", "a@subject@subject", "@subject@subject@subject@subject"},
	"key":        {"1", "2", "3", "4", "5", "6", "9", "0", "-1", "1.5", "'x'", "i", "i", "i * 2", "40 - i", "'k' .. i", "i + 0.5", "i * 1000"},
	"change": {
		"t[@key] = i", "t[@key] = nil", "for i = 1, @integer do t[@key] = i end", "for i = 1, @integer do t[@key] = nil end", "for i = 30, 1, -1 do t[@key] = i end",
		"for k in pairs(t) do if k ~= @key then t[k] = nil end end", "log(t[@key])", "@change @change", "@change @change @change", "@change log(t) @change",
		"local n = #t log(t[n + 1] == nil, n == 0 or t[n] ~= nil)", "local n, k = 0, next(t) while k do n, k = n + 1, next(t, k) end log(n)",
	},
	"edit": {
		"table.insert(t, i)", "t[#t + 1] = i", "table.insert(t, 1, i)", "table.insert(t, math.ceil(#t / 2 + 0.5), i)", "log(table.remove(t))", "log(table.remove(t, 1))", "t[#t] = nil",
		"for i = 1, @integer do @edit end", "@edit @edit", "@edit log(#t) @edit", "table.sort(t)", "table.sort(t, function(a, b) return a % 3 < b % 3 end)",
	},
}

const programFrame = `local kept, steps, up, t = {}, 0, 'up', {1, 2, x = 5, t = {}} global = 1
local function two() return 'one', 'two' end
local function fuel() steps = steps + 1 return steps < 30 and steps % 3 ~= 0 end
local function try(...) log(pcall(...)) end
local events = {__index = {k = 1, id = function(_, x) return x end}}
for _, event in ipairs{'add', 'sub', 'mul', 'div', 'mod', 'pow', 'unm', 'concat', 'call', 'eq', 'lt', 'newindex'} do
	events['__' .. event] = function(a, b) log(event, type(a), type(b)) return 4 end
end
local o, p = setmetatable({}, events), setmetatable({}, events)
local function main(...) local a, b, c, n, m = 'a', false, nil, 1, 2
@block @block log(a, b, c, n, m) end
try(main, 'v1', 'v2') log(t.x, t.y, t[1], up, global)
for i = 1, #kept do try(kept[i]) end`

var symbol = regexp.MustCompile(`@[a-z]+|¶`)

func expand(random *rand.Rand, template string, depth int) string {
	return symbol.ReplaceAllStringFunc(template, func(name string) string {
		if name == "¶" {
			return []string{"", "", "\n"}[random.IntN(3)]
		}
		alternatives := rules[name[1:]]
		if depth <= 0 {
			return expand(random, alternatives[0], 0)
		}
		return expand(random, alternatives[random.IntN(len(alternatives))], depth-1)
	})
}

var debris = append(strings.Fields(`( ) { } [ ] [[ ]] [=[ ]=] [= ' " \ \256 \9 -- --[[ ; , . .. ... : = == ~ ~= 1e 0x 1..2 $ end then do in
	function local return break until else elseif not x 'a\n' [[b]]`), "\n", "\r", "\r\n", "\x01", "\xe9", "\\\n")

// damage cuts pieces out of a source, and puts others in.
func damage(random *rand.Rand, source string) string {
	for range 1 + random.IntN(2) {
		at := random.IntN(len(source) + 1)
		rest := source[min(at+[]int{0, 0, 1, 4, 1 << 20}[random.IntN(5)], len(source)):]
		source = source[:at] + []string{"", debris[random.IntN(len(debris))]}[min(random.IntN(4), 1)] + rest
	}
	return source
}
