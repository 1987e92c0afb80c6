id: chaindec_toy_radio
label: Toy Radio
category: "[chaindec]"
flags: [python]

inputs:
  - { domain: message, id: tick }
  - { domain: message, id: decision }
outputs:
  - { domain: message, id: report }

templates:
  imports: import toy_radio
  make: toy_radio.ToyRadio()

documentation: Stands in for a PHY in the example flowgraph.

file_format: 1
