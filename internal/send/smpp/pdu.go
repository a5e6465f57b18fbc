package smpp

import (
	"encoding/binary"
	"fmt"
	"io"
)

// The commands. That of a response is its request's, with the top bit set.
const (
	response        uint32 = 0x80000000
	genericNack            = response
	submitSM        uint32 = 0x04
	deliverSM       uint32 = 0x05
	unbind          uint32 = 0x06
	bindTransceiver uint32 = 0x09
	enquireLink     uint32 = 0x15
	alert           uint32 = 0x102
	dataSM          uint32 = 0x103
)

// Status is the error with which a message centre answers.
type Status uint32

const (
	invalidCommand Status = 0x03
	alreadyBound   Status = 0x05
	systemError    Status = 0x08
	queueFull      Status = 0x14
	throttled      Status = 0x58
	tryLater       Status = 0x64
)

var statusTexts = map[Status]string{
	0x01:           "the length of the message is not valid",
	invalidCommand: "the command is not known",
	0x04:           "the session is not bound for that",
	alreadyBound:   "the account is already bound",
	systemError:    "the message centre has failed",
	0x0A:           "the sender's address is not valid",
	0x0B:           "the number is not valid",
	0x0D:           "the bind failed",
	0x0E:           "the password is wrong",
	0x0F:           "the system id is wrong",
	queueFull:      "the queue is full",
	0x45:           "the message was refused",
	throttled:      "messages are coming too fast",
}

func (s Status) Error() string {
	if text, ok := statusTexts[s]; ok {
		return fmt.Sprintf("%s (SMPP status 0x%02X)", text, uint32(s))
	}
	return fmt.Sprintf("SMPP status 0x%02X", uint32(s))
}

// Passing reports whether the same message may be taken later.
func (s Status) Passing() bool {
	return s == alreadyBound || s == systemError || s == queueFull || s == throttled
}

type pdu struct {
	command  uint32
	status   Status
	sequence uint32
	body     []byte
}

const (
	headerSize = 16
	// maxSize has room for the largest payload that a length of 16 bits allows.
	maxSize = 1 << 17
)

func (p pdu) write(w io.Writer) error {
	data := make([]byte, 0, headerSize+len(p.body))
	for _, field := range []uint32{uint32(cap(data)), p.command, uint32(p.status), p.sequence} {
		data = binary.BigEndian.AppendUint32(data, field)
	}
	_, err := w.Write(append(data, p.body...))
	return err
}

func read(r io.Reader) (pdu, error) {
	var header struct{ Size, Command, Status, Sequence uint32 }
	if err := binary.Read(r, binary.BigEndian, &header); err != nil {
		return pdu{}, err
	}
	if header.Size < headerSize || header.Size > maxSize {
		return pdu{}, fmt.Errorf("the server does not speak SMPP: it announced a unit of %d bytes", header.Size)
	}
	p := pdu{header.Command, Status(header.Status), header.Sequence, make([]byte, header.Size-headerSize)}
	_, err := io.ReadFull(r, p.body)
	return p, err
}

func appendString(body []byte, s string) []byte { return append(append(body, s...), 0) }
