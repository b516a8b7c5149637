package lua51

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
	"github.com/yuin/gopher-lua/parse"
)

// maxSyntaxDepth bounds the tree that the compiler walks by recursion.
// A chain of operators or of elseif counts one level a link.
const maxSyntaxDepth = 1000

// A chunk reaches the intrinsics as upvalues, under names that no script can spell.
const (
	concatName = "(concat)"
	lengthName = "(length)"
	boundName  = "(bound)"
)

// Load compiles source into a function whose globals are env.
func (vm *VM) Load(source, name string, env *lua.LTable) (*lua.LFunction, error) {
	proto, err := compile(source, name)
	if err != nil {
		return nil, err
	}
	// The prototype is the chunk's own function, whose upvalues are the intrinsics that it uses.
	intrinsics := make([]lua.LValue, len(proto.DbgUpvalues))
	for i, upvalue := range proto.DbgUpvalues {
		intrinsics[i] = vm.intrinsics[upvalue]
	}
	fn := vm.State().NewClosure(nil, intrinsics...)
	fn.IsG, fn.Proto, fn.Env = false, proto, env
	return fn, nil
}

func compile(source, name string) (proto *lua.FunctionProto, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s:%v", name, cause)
		}
	}()
	body, err := parse.Parse(strings.NewReader(source), name)
	if err != nil {
		return nil, syntaxError(err, source, name)
	}
	var r rewriter
	r.block(body)
	chunk := &ast.FunctionExpr{ParList: &ast.ParList{HasVargs: r.usesVarargs}, Stmts: body}
	outer, err := lua.Compile([]ast.Stmt{
		&ast.LocalAssignStmt{Names: []string{concatName, lengthName, boundName}},
		&ast.ReturnStmt{Exprs: []ast.Expr{chunk}},
	}, name)
	if err != nil {
		return nil, syntaxError(err, source, name)
	}
	return outer.FunctionPrototypes[0], nil
}

func syntaxError(err error, source, name string) error {
	if e, ok := errors.AsType[*parse.Error](err); ok {
		line, token := e.Pos.Line, e.Token
		if line == parse.EOF {
			line, token = strings.Count(source, "\n")+1, "<eof>"
		}
		return fmt.Errorf("%s:%d: %s near '%s'", name, line, e.Message, token)
	}
	if e, ok := errors.AsType[*lua.CompileError](err); ok {
		return fmt.Errorf("%s:%d: %s", name, e.Line, e.Message)
	}
	return fmt.Errorf("%s: %w", name, err)
}

// rewriter replaces what gopher-lua would evaluate differently from Lua 5.1.
// It refuses a chunk by panicking with "line: message".
type rewriter struct {
	depth int
	// usesVarargs is whether the function being walked mentions "...".
	usesVarargs bool
}

func (r *rewriter) refuse(at ast.PositionHolder, message string) {
	panic(fmt.Sprintf("%d: %s", at.Line(), message))
}

func (r *rewriter) descend(at ast.PositionHolder) {
	if r.depth++; r.depth > maxSyntaxDepth {
		r.refuse(at, "chunk has too many syntax levels")
	}
}

func (r *rewriter) block(stmts []ast.Stmt) {
	for i, stmt := range stmts {
		r.descend(stmt)
		stmts[i] = r.stmt(stmt)
		r.depth--
	}
}

func (r *rewriter) stmt(stmt ast.Stmt) ast.Stmt {
	switch s := stmt.(type) {
	case *ast.AssignStmt:
		r.exprs(s.Lhs)
		r.exprs(s.Rhs)
		if len(s.Lhs) > 1 || len(s.Rhs) > 1 {
			return splitAssignment(s)
		}
	case *ast.LocalAssignStmt:
		r.exprs(s.Exprs)
		// gopher-lua takes "local f = function" for "local function f", whose body sees f.
		// Only the latter has a last line. A spare value keeps the two apart.
		if len(s.Exprs) == 1 && s.LastLine() == 0 {
			if _, ok := s.Exprs[0].(*ast.FunctionExpr); ok {
				s.Exprs = append(s.Exprs, placed(&ast.NilExpr{}, s))
			}
		}
	case *ast.FuncCallStmt:
		r.expr(&s.Expr)
	case *ast.DoBlockStmt:
		r.block(s.Stmts)
	case *ast.WhileStmt:
		r.expr(&s.Condition)
		r.block(s.Stmts)
	case *ast.RepeatStmt:
		r.block(s.Stmts)
		r.expr(&s.Condition)
	case *ast.IfStmt:
		r.expr(&s.Condition)
		r.block(s.Then)
		r.block(s.Else)
	case *ast.NumberForStmt:
		r.bound(&s.Init)
		r.bound(&s.Limit)
		r.bound(&s.Step)
		r.block(s.Stmts)
	case *ast.GenericForStmt:
		r.exprs(s.Exprs)
		r.block(s.Stmts)
	case *ast.FuncDefStmt:
		r.expr(&s.Name.Func)
		r.expr(&s.Name.Receiver)
		r.function(s.Func)
	case *ast.ReturnStmt:
		r.exprs(s.Exprs)
	case *ast.GotoStmt, *ast.LabelStmt:
		r.refuse(s, "Lua 5.1 has no goto")
	}
	return stmt
}

// splitAssignment evaluates everything into temporaries before it assigns, last
// target first. gopher-lua assigns to locals as it goes, which breaks a, b = b, a.
func splitAssignment(s *ast.AssignStmt) ast.Stmt {
	operands := placed(&ast.LocalAssignStmt{}, s)
	hold := func(e *ast.Expr) {
		name := "(operand " + strconv.Itoa(len(operands.Names)) + ")"
		operands.Names, operands.Exprs = append(operands.Names, name), append(operands.Exprs, *e)
		*e = placed(&ast.IdentExpr{Value: name}, s)
	}
	values := placed(&ast.LocalAssignStmt{Exprs: s.Rhs}, s)
	stores := make([]ast.Stmt, len(s.Lhs))
	for i, target := range s.Lhs {
		if field, ok := target.(*ast.AttrGetExpr); ok {
			hold(&field.Object)
			hold(&field.Key)
		}
		name := "(value " + strconv.Itoa(i) + ")"
		values.Names = append(values.Names, name)
		value := placed(&ast.IdentExpr{Value: name}, s)
		stores[len(stores)-1-i] = placed(&ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{value}}, s)
	}
	return placed(&ast.DoBlockStmt{Stmts: append([]ast.Stmt{operands, values}, stores...)}, s)
}

// bound lets a loop's bound be a string, as in "for i = 1, ARGV[1]".
func (r *rewriter) bound(e *ast.Expr) {
	switch (*e).(type) {
	case nil, *ast.NumberExpr, *ast.UnaryLenOpExpr:
		r.expr(e)
	default:
		r.expr(e)
		*e = intrinsic(boundName, *e, *e)
	}
}

func (r *rewriter) function(f *ast.FunctionExpr) {
	outer := r.usesVarargs
	r.block(f.Stmts)
	r.usesVarargs = outer
}

func (r *rewriter) exprs(list []ast.Expr) {
	for i := range list {
		r.expr(&list[i])
	}
}

func (r *rewriter) expr(slot *ast.Expr) {
	if *slot == nil {
		return
	}
	r.descend(*slot)
	switch e := (*slot).(type) {
	case *ast.NumberExpr:
		// gopher-lua reads a leading zero as octal, and an overflow as NaN.
		f, ok := ParseNumber(e.Value)
		if !ok {
			r.refuse(e, "malformed number near '"+e.Value+"'")
		}
		e.Value = strconv.FormatFloat(f, 'e', -1, 64)
	case *ast.Comma3Expr:
		r.usesVarargs = true
	case *ast.AttrGetExpr:
		r.expr(&e.Object)
		r.expr(&e.Key)
	case *ast.TableExpr:
		for _, field := range e.Fields {
			r.expr(&field.Key)
			r.expr(&field.Value)
		}
	case *ast.FuncCallExpr:
		r.expr(&e.Func)
		r.expr(&e.Receiver)
		r.exprs(e.Args)
	case *ast.LogicalOpExpr:
		r.expr(&e.Lhs)
		r.expr(&e.Rhs)
	case *ast.RelationalOpExpr:
		r.expr(&e.Lhs)
		r.expr(&e.Rhs)
	case *ast.ArithmeticOpExpr:
		r.expr(&e.Lhs)
		r.expr(&e.Rhs)
	case *ast.StringConcatOpExpr:
		operands := concatOperands(e)
		r.exprs(operands)
		*slot = intrinsic(concatName, e, operands...)
	case *ast.UnaryMinusOpExpr:
		r.expr(&e.Expr)
	case *ast.UnaryNotOpExpr:
		r.expr(&e.Expr)
	case *ast.UnaryLenOpExpr:
		r.expr(&e.Expr)
		*slot = intrinsic(lengthName, e, e.Expr)
	case *ast.FunctionExpr:
		r.function(e)
	}
	r.depth--
}

func concatOperands(e *ast.StringConcatOpExpr) []ast.Expr {
	var operands []ast.Expr
	for {
		operands = append(operands, e.Lhs)
		rest, ok := e.Rhs.(*ast.StringConcatOpExpr)
		if !ok {
			return append(operands, e.Rhs)
		}
		e = rest
	}
}

// intrinsic builds a call that takes one value from each argument, and gives one.
func intrinsic(name string, at ast.PositionHolder, args ...ast.Expr) ast.Expr {
	switch last := args[len(args)-1].(type) {
	case *ast.FuncCallExpr:
		last.AdjustRet = true
	case *ast.Comma3Expr:
		last.AdjustRet = true
	}
	return placed(&ast.FuncCallExpr{Func: placed(&ast.IdentExpr{Value: name}, at), Args: args, AdjustRet: true}, at)
}

func placed[Node ast.PositionHolder](node Node, at ast.PositionHolder) Node {
	node.SetLine(at.Line())
	node.SetLastLine(at.Line())
	return node
}
