-- outcome(source, run) spells what compiling, and perhaps running, a source gives. Both interpreters use it.
local function spell(v, depth)
  local kind = type(v)
  if kind == 'string' then
    return string.format('%q', (v:gsub('0x%x%x%x%x%x%x%x%x+', 'address')))
  elseif kind == 'number' then
    return v ~= v and 'nan' or string.format('%.14g', v)
  elseif kind ~= 'table' or depth == 3 then
    return kind == 'boolean' and tostring(v) or kind
  end
  local entries = {}
  for key, value in next, v do
    entries[#entries + 1] = spell(key, depth + 1) .. '=' .. spell(value, depth + 1)
  end
  table.sort(entries)
  return '{' .. table.concat(entries, ',') .. '}'
end

local out
function log(...)
  for i = 1, select('#', ...) do out[#out + 1] = spell((select(i, ...)), 0) end
  return ...
end

function outcome(source, run)
  out = {}
  local program, problem = loadstring(source, '=program')
  if program and run then log(pcall(program)) else log(problem) end
  return table.concat(out, ' ')
end
