// Package smpp submits short messages to a message centre, in SMPP 3.4.
package smpp

import (
	"errors"
	"fmt"
	"io"
)

// Session is a bound connection. It has one request under way at a time.
type Session struct {
	conn     io.ReadWriter
	sequence uint32
}

// Bind starts a session as a transceiver, which is what accounts that were made
// for Perseo allow.
func Bind(conn io.ReadWriter, systemID, password string) (*Session, error) {
	const version = 0x34
	body := appendString(appendString(nil, systemID), password)
	body = append(body, 0, version, 0, 0, 0) // no system type, and no range of addresses
	s := &Session{conn: conn}
	if err := s.ask(bindTransceiver, body); err != nil {
		return nil, fmt.Errorf("binding: %w", err)
	}
	return s, nil
}

// Submit returns once the centre has taken every part of a message.
func (s *Session) Submit(m *Message) error {
	for _, body := range m.parts {
		if err := s.ask(submitSM, body); err != nil {
			return err
		}
	}
	return nil
}

// Unbind ends the session. The caller closes the connection.
func (s *Session) Unbind() error { return s.ask(unbind, nil) }

func (s *Session) ask(command uint32, body []byte) error {
	s.sequence++
	err := pdu{command: command, sequence: s.sequence, body: body}.write(s.conn)
	for err == nil {
		var p pdu
		switch p, err = read(s.conn); {
		case err != nil:
		case p.command&response == 0:
			err = s.answer(p)
		case p.command == genericNack && p.status == 0:
			return invalidCommand
		case p.sequence != s.sequence && p.command != genericNack:
		case p.status != 0:
			return p.status
		default:
			return nil
		}
	}
	return err
}

// answer deals with a request of the centre.
func (s *Session) answer(request pdu) error {
	reply := pdu{command: request.command | response, sequence: request.sequence}
	switch request.command {
	case enquireLink:
	case alert:
		return nil
	case deliverSM, dataSM:
		// It is for another client of the account, so the centre should keep it.
		reply.status, reply.body = tryLater, []byte{0}
	case unbind:
		return errors.Join(errors.New("the message centre ended the session"), reply.write(s.conn))
	default:
		reply.command, reply.status = genericNack, invalidCommand
	}
	return reply.write(s.conn)
}
