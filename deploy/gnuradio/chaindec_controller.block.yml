id: chaindec_controller
label: chaindec Controller
category: "[chaindec]"
flags: [python]

parameters:
  - { id: address, label: Address, dtype: string, default: "http://127.0.0.1:8000" }
  - { id: link, label: Link, dtype: string, default: default }
  - { id: deadline, label: Deadline (s), dtype: float, default: "0.01" }
  - { id: lanes, label: Lanes, dtype: int, default: "1" }
  - { id: slot_modulus, label: Slot modulus (0 for none), dtype: int, default: "0" }
  - { id: token, label: Token, dtype: string, default: "", hide: part }

inputs:
  - { domain: message, id: report }
outputs:
  - { domain: message, id: decision }

templates:
  imports: import chaindec_block
  make: chaindec_block.Controller(${address}, ${link}, ${deadline}, ${lanes}, ${slot_modulus}, ${token})

documentation: |-
  Asks a chaindec service whether to transmit. Send one report a slot, as a PMT dictionary.
  If the service is late or down, the decision is to stay idle.

file_format: 1
