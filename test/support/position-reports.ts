import { seededRandom } from '../../operators/core/random.js';

/** Cursor-on-Target reports of one vehicle, half a minute apart. Each has 456 bytes. */
export function positionReport(index: number, callsign = 'VIPER2'): string {
  const random = seededRandom(index + 1);
  const near = (value: number, spread: number, digits: number) => (value + spread * random()).toFixed(digits);
  const time = Date.UTC(2025, 4, 14, 9, 30) + index * 30_000 + Math.floor(random() * 1000);
  const [now, stale] = [time, time + 120_000].map((at) => new Date(at).toISOString());
  return (
    '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>' +
    `<event version="2.0" uid="ANDROID-7f3a9c41d2e8" type="a-f-G-U-C" how="m-g" time="${now}" start="${now}" stale="${stale}">` +
    `<point lat="${near(59.91, 0.02, 6)}" lon="${near(10.74, 0.02, 6)}" hae="${near(100, 60, 1)}" ce="${near(3, 6, 1)}" le="9999999.0"/>` +
    `<detail><contact callsign="${callsign}"/><__group name="Cyan" role="Team Member"/><status battery="${near(40, 50, 0)}"/>` +
    `<track course="${near(100, 250, 1)}" speed="${near(1, 8, 2)}"/></detail></event>`
  );
}
