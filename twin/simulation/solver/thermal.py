"""The factors by which temperature acts on rates, oxygen transfer and saturation."""

from twin.kernel.lanes import Block, Lanes
from twin.kernel.maths import compiled, exp, inlined
from twin.kernel.tables import Network


@compiled
def update_thermal(net: Network, x: Block) -> None:
    for i in range(len(net.climates)):
        _factors(net, x[net.climates[i].temperature], x + net.climates[i].factors)


@inlined
def _factors(net: Network, temperature: Lanes, thermal: Block) -> None:
    count = len(net.theta_logs)
    for i in range(count):
        thermal[i] = exp(net.theta_logs[i] * (temperature - net.reference_temperature))
    thermal[count] = exp(0.023716526617316065 * (temperature - 15.0))  # 1.024 for each °C
    # The benchmarks' saturation, scaled to 8 g/m³ at 15 °C. The series is the logarithm of z / 2.8815.
    z = (temperature + 273.15) * 0.01
    r = (z - 2.8815) / (z + 2.8815)
    logarithm = 2.0 * r * (1.0 + r * r * (1 / 3 + r * r * 0.2))
    thermal[count + 1] = 8.0 * exp(87.4755 * (1.0 / z - 1 / 2.8815) + 24.4526 * logarithm)
    above = temperature - 20.0
    thermal[count + 2] = 1.0 + above * (-0.0198 + above * (0.0004 - 0.000007 * above))  # saturation under diffusers
