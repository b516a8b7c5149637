package lua51

import (
	"errors"
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
	"github.com/yuin/gopher-lua/parse"
)

// A chunk reaches the intrinsics as upvalues, under names that no script can spell.
const (
	concatName = "(concat)"
	lengthName = "(length)"
	boundName  = "(bound)"
	extendName = "(extend)"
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
	if len(source) > maxSource {
		return nil, fmt.Errorf("%s: the source is larger than %d MB", name, maxSource>>20)
	}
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
		&ast.LocalAssignStmt{Names: []string{concatName, lengthName, boundName, extendName}},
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
