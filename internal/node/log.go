package node

import (
	"fmt"
	"io"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/troupe-run/troupe/internal/node/config"
)

// NewLogger returns the node's log. Of lines with one message it keeps twenty
// a second, so a device or a script in a loop cannot flood it.
func NewLogger(c config.Log, w io.Writer) (*zap.Logger, error) {
	level, err := parseLevel(c.Level)
	if err != nil {
		return nil, err
	}
	fields := zap.NewProductionEncoderConfig()
	fields.EncodeTime, fields.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	var encoder zapcore.Encoder
	switch c.Format {
	case "json":
		encoder = zapcore.NewJSONEncoder(fields)
	case "text":
		fields.ConsoleSeparator = "  "
		encoder = zapcore.NewConsoleEncoder(fields)
	default:
		return nil, fmt.Errorf("the log format is %q; it must be text or json", c.Format)
	}
	const perSecond = 20
	core := zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), level)
	return zap.New(adjustable{zapcore.NewSamplerWithOptions(core, time.Second, perSecond, 0), level}), nil
}

func parseLevel(name string) (zap.AtomicLevel, error) {
	level, err := zap.ParseAtomicLevel(name)
	if err != nil {
		return level, fmt.Errorf("the log level is %q; it must be debug, info, warn or error", name)
	}
	return level, nil
}

// adjustable is a core that carries the means to change its level.
type adjustable struct {
	zapcore.Core
	level zap.AtomicLevel
}

// levelOf returns the level of a log from NewLogger, and nil for any other.
func levelOf(log *zap.Logger) *zap.AtomicLevel {
	if core, ok := log.Core().(adjustable); ok {
		return &core.level
	}
	return nil
}
