(* The DCS's half of the RTO handshake, in IEC 61131-3 Structured Text.

   NOT RUN ON A PLC. It is a starting point: adapt it to your control system, and test the shed before closed loop.
   Call RtoWatchdog once for each unit, RtoSetpoint once for each input, and RtoMachine once for each machine that has a
   command, in every scan. *)

FUNCTION_BLOCK RtoWatchdog
VAR_INPUT
    Heartbeat : INT;            (* handshake.heartbeat, written by the service *)
    Timeout : TIME := T#90S;    (* about eight sample periods, and more than opcua.timeout *)
END_VAR
VAR_IN_OUT
    Request : INT;              (* handshake.request, set by the operator: 0 off, 1 advisory, 2 closed loop *)
    Status : INT;               (* handshake.status, written by the service, with the same codes *)
END_VAR
VAR_OUTPUT
    Alive : BOOL;
    Armed : BOOL;               (* the loops may follow the service *)
    ShedAlarm : BOOL;           (* closed loop was lost without the operator asking for that *)
END_VAR
VAR
    LastBeat : INT;
    Seen : BOOL;
    WasClosed : BOOL;
    Silence : TON;
END_VAR

    Seen := Seen OR (Heartbeat <> LastBeat);
    Silence(IN := (Heartbeat = LastBeat), PT := Timeout);
    LastBeat := Heartbeat;
    Alive := Seen AND NOT Silence.Q;

    IF NOT Alive THEN
        Status := 0;
    END_IF;

    (* After a shed, by the watchdog or by the service, only the operator asks for closed loop again. *)
    IF Request = 2 AND (NOT Alive OR (WasClosed AND Status <> 2)) THEN
        Request := 1;
        ShedAlarm := TRUE;
    ELSIF Request <> 1 THEN
        ShedAlarm := FALSE;
    END_IF;

    Armed := Alive AND Request = 2;
    WasClosed := Armed AND Status = 2;
END_FUNCTION_BLOCK


FUNCTION_BLOCK RtoSetpoint
VAR_INPUT
    Armed : BOOL;               (* from RtoWatchdog *)
    Enabled : BOOL;             (* inputs.NAME.enabled, the operator's switch *)
    LoopInCascade : BOOL;       (* the controller takes its setpoint from this block *)
    OperatorMin : REAL;         (* inputs.NAME.operator_min *)
    OperatorMax : REAL;         (* inputs.NAME.operator_max *)
    MaxStep : REAL;             (* a little over inputs.NAME.max_step: a second check that does not trust the service *)
END_VAR
VAR_IN_OUT
    RtoValue : REAL;            (* inputs.NAME.node: the service writes it, and reads back what the loop has *)
    Setpoint : REAL;            (* the controller's working setpoint *)
END_VAR
VAR_OUTPUT
    Remote : BOOL;              (* inputs.NAME.remote *)
END_VAR
VAR
    Tracked : REAL;
END_VAR

    Remote := Armed AND Enabled AND LoopInCascade AND OperatorMin <= OperatorMax;

    (* Every comparison with NaN is false, so NaN is never taken. *)
    IF Remote AND RtoValue <> Tracked
            AND RtoValue >= OperatorMin AND RtoValue <= OperatorMax AND ABS(RtoValue - Setpoint) <= MaxStep THEN
        Setpoint := RtoValue;
    END_IF;

    (* Tracking makes every transfer bumpless, and shows the service a write that was not taken. *)
    RtoValue := Setpoint;
    Tracked := Setpoint;
END_FUNCTION_BLOCK


(* Start and Stop are pulses for the machine's own sequence, which keeps its interlocks and may refuse. Only a change of
   the command counts, and only in closed loop. So a shed, a lost link or a stop of the service switches nothing. *)
FUNCTION_BLOCK RtoMachine
VAR_INPUT
    Armed : BOOL;               (* from RtoWatchdog *)
    InAuto : BOOL;              (* the operator has left the machine to the service *)
    Command : BOOL;             (* machines.NAME.command. It must be retained, or be set from Running after a restart *)
    Available : BOOL;           (* machines.NAME.available: no fault, and the machine's own least rest has passed *)
    MayStop : BOOL;             (* its least run has passed, and another machine runs: a second check *)
    Running : BOOL;             (* machines.NAME.running *)
END_VAR
VAR_OUTPUT
    Start : BOOL;               (* let the sequence also put the load's setpoint at its lower limit *)
    Stop : BOOL;                (* it also calls off a start that has not succeeded *)
END_VAR
VAR
    LastCommand : BOOL;
END_VAR

    Start := Armed AND InAuto AND Command AND NOT LastCommand AND Available AND NOT Running;
    Stop := Armed AND InAuto AND LastCommand AND NOT Command AND (MayStop OR NOT Running);
    LastCommand := Command;
END_FUNCTION_BLOCK
