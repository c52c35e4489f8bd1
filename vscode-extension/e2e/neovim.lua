-- nvim --clean --headless -n -l neovim.lua SCENARIO PYTHON MILLISECONDS, with dstar-lsp on PATH.
local scenario, python = arg[1], arg[2]
local patience = tonumber(arg[3])

vim.cmd("filetype on")
vim.lsp.config("dstar", {
  cmd = { "dstar-lsp" },
  filetypes = { "python" },
  root_markers = { "pyproject.toml", ".git" },
  init_options = { python = python },
})
vim.lsp.enable("dstar")

local function await(what, condition)
  assert(vim.wait(patience, condition, 100), "gave up waiting for " .. what)
end

local function open(file)
  vim.cmd.edit(file)
  await("the server", function() return #vim.lsp.get_clients({ bufnr = 0 }) > 0 end)
end

local function request(method, params)
  params.textDocument = vim.lsp.util.make_text_document_params(0)
  local client = vim.lsp.get_clients({ bufnr = 0 })[1]
  return (client:request_sync(method, params, patience, 0) or {}).result or {}
end

local function errors()
  return vim.diagnostic.get(0, { severity = vim.diagnostic.severity.ERROR })
end

local function apply(line, column, pattern)
  local function wanted(action) return action.title:find(pattern) ~= nil end
  local at = { line = line - 1, character = column }
  -- A fix may come later than its diagnostic.
  await(pattern, function()
    local diagnostics = vim.tbl_map(function(each) return each.user_data.lsp end, errors())
    local params = { range = { start = at, ["end"] = at }, context = { diagnostics = diagnostics } }
    return vim.iter(request("textDocument/codeAction", params)):any(wanted)
  end)
  local tick = vim.b.changedtick
  vim.api.nvim_win_set_cursor(0, { line, column })
  vim.lsp.buf.code_action({ apply = true, filter = wanted })
  await("the edit", function() return vim.b.changedtick ~= tick end)
end

local function await_pass()
  await("a pass", function()
    return #errors() == 0 and vim.iter(request("textDocument/codeLens", {})):any(function(lens)
      return lens.command ~= nil and vim.startswith(lens.command.title, "✓")
    end)
  end)
end

local function first_error()
  open("course.py")
  -- A provisional error may yet move to the line at fault.
  await("an error", function() return #errors() > 0 and not errors()[1].user_data.lsp.data end)
  return errors()[1]
end

local scenarios = {}

function scenarios.diagnose()
  assert(first_error().lnum + 1 == 39 and #errors() == 1, vim.inspect(errors()))
end

function scenarios.fix()
  apply(39, first_error().col, "^Change to")
  await_pass()
  vim.cmd.write()
end

function scenarios.generate()
  open("energy.py")
  apply(4, 5, "^Generate derivative$")
  await_pass()
  vim.cmd.write()
end

scenarios[scenario]()
